//! A model's answer: named figures, as a table or as one JSON object.

use serde::{Serialize, Serializer};
use serde_json::Value;

/// Significant digits in the table. JSON has them all.
const DIGITS: usize = 6;

/// Each figure's JSON key, its label in the table and its value.
#[derive(Default)]
pub struct Figures(Vec<(String, String, Value)>);

impl Figures {
    pub fn add(&mut self, key: &str, label: &str, value: impl Into<Value>) -> &mut Self {
        self.0.push((key.to_owned(), label.to_owned(), value.into()));
        self
    }

    /// Lists are left to the JSON.
    pub fn table(&self) -> String {
        let rows = self.0.iter().filter(|(_, _, value)| !value.is_array());
        let width = rows.clone().map(|(_, label, _)| label.len()).max().unwrap_or(0);
        let row = |(_, label, value): &(_, String, Value)| match value.as_f64() {
            Some(figure) if value.is_f64() => format!("{label:width$}  {}", number(figure)),
            _ if value.is_null() => format!("{label:width$}  -"),
            _ => format!("{label:width$}  {value}"),
        };
        rows.map(row).collect::<Vec<_>>().join("\n")
    }
}

impl Serialize for Figures {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.iter().map(|(key, _, value)| (key, value)))
    }
}

fn number(value: f64) -> String {
    match value.abs() {
        0.0 => "0".to_owned(),
        // Rounding must not turn a chance into a certainty.
        size if (0.999_999..1.0).contains(&size) => format!("1 - {:.2e}", 1.0 - size),
        size if (1e-3..1e6).contains(&size) => {
            let places = DIGITS as f64 - 1.0 - size.log10().floor();
            format!("{value:.*}", places as usize)
        }
        _ => format!("{value:.*e}", DIGITS - 1),
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn numbers_keep_six_digits_and_their_doubt() {
        let shown = [0.0, 0.0123456789, 1.0, 123_456.7, 2.5e15, 0.999_999_9].map(super::number);
        assert_eq!(shown, ["0", "0.0123457", "1.00000", "123457", "2.50000e15", "1 - 1.00e-7"]);
    }
}
