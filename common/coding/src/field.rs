//! Where block indices lie in the library's field, GF(2^16), in which addition is XOR.
//!
//! With K for k rounded up to a power of two, the block at point x is Z(x)·f(x), where f has degree
//! below k and Z vanishes on the points k to K − 1, which the encoder pads with zeros.

use std::ops::{Div, Mul};

use reed_solomon_simd::engine::{GF_MODULUS, tables};

/// A field element other than zero, kept as its logarithm.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Factor(u16);

impl Factor {
    pub const ONE: Self = Self(0);

    pub fn log(self) -> u16 {
        self.0
    }

    fn from_log(log: u32) -> Self {
        Self((log % u32::from(GF_MODULUS)) as u16)
    }
}

impl Mul for Factor {
    type Output = Self;

    #[allow(clippy::suspicious_arithmetic_impl)]
    fn mul(self, other: Self) -> Self {
        Self::from_log(u32::from(self.0) + u32::from(other.0))
    }
}

impl Div for Factor {
    type Output = Self;

    #[allow(clippy::suspicious_arithmetic_impl)]
    fn div(self, other: Self) -> Self {
        Self::from_log(u32::from(self.0) + u32::from(GF_MODULUS - other.0))
    }
}

/// The points of a code whose k and indices have been checked.
#[derive(Debug, Clone, Copy)]
pub struct Points {
    pub k: u16,
}

impl Points {
    /// Z at the point of `index`.
    pub fn padding(self, index: u16) -> Factor {
        product(self.point(index), self.k..self.k.next_power_of_two())
    }

    /// The polynomial that vanishes on all of `roots` but `except`, at `index`, which is no root.
    pub fn vanishing(self, roots: &[u16], except: u16, index: u16) -> Factor {
        let roots = roots.iter().filter(|&&root| root != except).map(|&root| self.point(root));
        product(self.point(index), roots)
    }

    /// The Lagrange basis polynomial of `node` on `nodes`, at `index`, which is no node.
    pub fn lagrange(self, nodes: &[u16], node: u16, index: u16) -> Factor {
        self.vanishing(nodes, node, index) / self.vanishing(nodes, node, node)
    }

    fn point(self, index: u16) -> u16 {
        if index < self.k { index } else { self.k.next_power_of_two() + index - self.k }
    }
}

/// ∏ (x + root), for an `x` that is no root.
fn product(x: u16, roots: impl Iterator<Item = u16>) -> Factor {
    let log = &tables::get_exp_log().log;
    roots.fold(Factor::ONE, |all, root| all * Factor::from_log(log[usize::from(x ^ root)].into()))
}
