//! A Markdown table.

use std::fmt;

/// The header and the rows. Columns are padded, so that the text reads in a terminal too.
pub struct Table(Vec<Vec<String>>);

impl Table {
    pub fn new<'a>(header: impl IntoIterator<Item = &'a str>) -> Self {
        Self(vec![header.into_iter().map(String::from).collect()])
    }

    pub fn is_empty(&self) -> bool {
        self.0.len() == 1
    }

    pub fn push(&mut self, cells: impl IntoIterator<Item = String>) {
        self.0.push(cells.into_iter().collect());
    }
}

impl fmt::Display for Table {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let width = |column: usize| self.0.iter().map(|row| row[column].len()).max().unwrap_or(0);
        let rule: Vec<String> = (0..self.0[0].len()).map(|column| "-".repeat(width(column).max(3))).collect();
        for row in [&self.0[0], &rule].into_iter().chain(&self.0[1..]) {
            row.iter().zip(&rule).try_for_each(|(cell, rule)| write!(out, "| {cell:0$} ", rule.len()))?;
            writeln!(out, "|")?;
        }
        Ok(())
    }
}
