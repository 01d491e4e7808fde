//! The result of a study, as text, JSON, CSV and SVG.

mod plot;

use std::fmt;

pub use plot::{Axis, Plot, Series};
use serde::{Serialize, Serializer, ser::SerializeMap};

use crate::error::Result;

/// What a study assumed and what it found.
#[derive(Debug, Clone, PartialEq)]
pub struct Findings {
    /// The seed that reproduces them.
    pub seed: u64,
    /// A sentence each.
    pub assumptions: Vec<String>,
    /// The figures.
    pub tables: Vec<Table>,
    /// The pictures.
    pub plots: Vec<Plot>,
}

/// Figures under named columns.
#[derive(Debug, Clone, PartialEq)]
pub struct Table {
    /// Its key in JSON and the stem of its file.
    pub name: &'static str,
    /// Each has the same columns in the same order.
    pub rows: Vec<Row>,
}

/// Column names and their values.
#[derive(Debug, Default, Clone, PartialEq)]
pub struct Row(Vec<(&'static str, Cell)>);

#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(untagged)]
enum Cell {
    Text(String),
    Count(u64),
    Number(Option<f64>),
    Flag(bool),
}

impl Findings {
    /// Names and contents: a CSV file for each table and an SVG file for each plot.
    pub fn files(&self) -> Result<Vec<(String, String)>> {
        let tables = self.tables.iter().map(|t| Ok((format!("{}.csv", t.name), t.to_csv())));
        let plots = self.plots.iter().map(|p| Ok((format!("{}.svg", p.name), p.to_svg()?)));
        tables.chain(plots).collect()
    }
}

impl Row {
    /// Adds a label.
    pub fn text(self, column: &'static str, value: impl ToString) -> Self {
        self.with(column, Cell::Text(value.to_string()))
    }

    /// Adds a whole number.
    pub fn count(self, column: &'static str, value: u64) -> Self {
        self.with(column, Cell::Count(value))
    }

    /// Adds a measure. One that is absent or not finite shows as empty.
    pub fn number(self, column: &'static str, value: impl Into<Option<f64>>) -> Self {
        self.with(column, Cell::Number(value.into().filter(|value| value.is_finite())))
    }

    /// Adds a yes or no.
    pub fn flag(self, column: &'static str, value: bool) -> Self {
        self.with(column, Cell::Flag(value))
    }

    fn with(mut self, column: &'static str, cell: Cell) -> Self {
        self.0.push((column, cell));
        self
    }
}

impl Table {
    fn lines(&self, show: impl Fn(&Cell) -> String) -> Vec<Vec<String>> {
        let heading = |row: &Row| row.0.iter().map(|(column, _)| column.to_string()).collect();
        let cells = |row: &Row| row.0.iter().map(|(_, cell)| show(cell)).collect();
        self.rows.first().map(heading).into_iter().chain(self.rows.iter().map(cells)).collect()
    }

    fn to_csv(&self) -> String {
        let field = |cell: &Cell| match cell {
            Cell::Text(text) => format!("\"{}\"", text.replace('"', "\"\"")),
            Cell::Count(count) => count.to_string(),
            Cell::Number(number) => number.map(|number| number.to_string()).unwrap_or_default(),
            Cell::Flag(flag) => flag.to_string(),
        };
        self.lines(field).iter().map(|line| line.join(",") + "\n").collect()
    }
}

impl fmt::Display for Findings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Seed {}.", self.seed)?;
        self.assumptions.iter().try_for_each(|sentence| write!(f, "\n{sentence}"))?;
        for table in &self.tables {
            let lines = table.lines(Cell::to_string);
            let width = |column: usize| {
                lines.iter().filter_map(|line| line.get(column)).map(String::len).max().unwrap_or(0)
            };
            writeln!(f)?;
            for line in &lines {
                let padded = line.iter().enumerate().map(|(at, c)| format!("{c:0$}  ", width(at)));
                write!(f, "\n{}", padded.collect::<String>().trim_end())?;
            }
        }
        Ok(())
    }
}

impl fmt::Display for Cell {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Text(ref text) => f.write_str(text),
            Self::Count(count) => write!(f, "{count}"),
            Self::Flag(flag) => f.write_str(if flag { "yes" } else { "no" }),
            Self::Number(None) => f.write_str("-"),
            Self::Number(Some(0.0)) => f.write_str("0"),
            Self::Number(Some(number)) if number.abs() < 1e-3 => write!(f, "{number:.2e}"),
            Self::Number(Some(number)) => {
                let decimals_for_three_digits = (2.0 - number.abs().log10().floor()) as usize;
                write!(f, "{number:.decimals_for_three_digits$}")
            }
        }
    }
}

impl Serialize for Findings {
    fn serialize<S: Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("seed", &self.seed)?;
        map.serialize_entry("assumptions", &self.assumptions)?;
        self.tables.iter().try_for_each(|table| map.serialize_entry(table.name, &table.rows))?;
        map.end()
    }
}

impl Serialize for Row {
    fn serialize<S: Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.iter().map(|(column, cell)| (column, cell)))
    }
}
