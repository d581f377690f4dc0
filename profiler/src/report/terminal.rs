//! Text for a terminal: its width, its colours and its tables.

use crate::host::text::printable;
use std::{borrow::Cow, io::IsTerminal};
use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

/// Where text will be shown.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Screen {
    pub columns: usize,
    /// `None` where the text may be of any length.
    pub rows: Option<usize>,
    pub colour: bool,
}

impl Screen {
    /// A file or a pipe.
    pub const PLAIN: Self = Self { columns: 120, rows: None, colour: false };

    /// Standard output, as the terminal, `COLUMNS`, `NO_COLOR` and `TERM` describe it.
    pub fn stdout() -> Self {
        let variable = |name| std::env::var(name).ok().filter(|value| !value.is_empty());
        let size = terminal_size::terminal_size_of(std::io::stdout());
        let columns = variable("COLUMNS").and_then(|columns| columns.parse().ok()).filter(|&columns| columns > 0);
        Self {
            columns: columns.or(size.map(|(width, _)| width.0.into())).unwrap_or(Self::PLAIN.columns),
            rows: size.map(|(_, height)| height.0.into()),
            colour: std::io::stdout().is_terminal()
                && variable("NO_COLOR").is_none()
                && variable("TERM").is_none_or(|term| term != "dumb"),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Style {
    Plain,
    Strong,
    Faint,
    Accent,
    Warning,
}

/// A table's column. Where the screen is narrow, the columns with the highest `spare` go first; those with 0 stay.
pub(super) struct Column {
    title: Cow<'static, str>,
    numeric: bool,
    style: Style,
    spare: u8,
}

impl Column {
    pub const fn number(title: &'static str, spare: u8) -> Self {
        Self { title: Cow::Borrowed(title), numeric: true, style: Style::Plain, spare }
    }

    /// Numbers under a title of the user's.
    pub fn named(title: &str, spare: u8) -> Self {
        Self { title: title.to_owned().into(), ..Self::number("", spare) }
    }

    pub const fn words(title: &'static str, spare: u8) -> Self {
        Self { title: Cow::Borrowed(title), numeric: false, style: Style::Plain, spare }
    }

    pub const fn chart(title: &'static str, spare: u8) -> Self {
        Self { title: Cow::Borrowed(title), numeric: false, style: Style::Accent, spare }
    }
}

/// Text that fits a screen. All that goes in is made printable.
pub(super) struct Sheet {
    screen: Screen,
    text: String,
}

impl Sheet {
    /// The room that a column of names keeps before other columns are dropped for it.
    const NAME_COLUMNS: usize = 40;
    const LABEL_COLUMNS: usize = 14;

    pub fn new(screen: Screen) -> Self {
        Self { screen: Screen { columns: screen.columns.clamp(20, 1000), ..screen }, text: String::new() }
    }

    pub fn finish(self) -> String {
        self.text
    }

    pub fn gap(&mut self) {
        self.text.push('\n');
    }

    pub fn paragraph(&mut self, style: Style, text: &str) {
        self.wrap(style, text, 0, 2);
    }

    /// A paragraph that hangs beside its label, where the screen is wide enough.
    pub fn labelled(&mut self, label: &str, text: &str) {
        self.paint(Style::Accent, &format!("{label:0$}", Self::LABEL_COLUMNS));
        self.wrap(
            Style::Plain,
            text,
            Self::LABEL_COLUMNS,
            if self.screen.columns < 60 { 2 } else { Self::LABEL_COLUMNS },
        );
    }

    /// Wraps at spaces. The first line has `taken` columns behind it already.
    fn wrap(&mut self, style: Style, text: &str, mut taken: usize, indent: usize) {
        let text = printable(text);
        let mut words = text.split(' ').peekable();
        while let Some(first) = words.next() {
            let room = self.screen.columns - taken;
            let mut line = cut(first, room);
            while let Some(word) = words.next_if(|word| line.width() + 1 + word.width() <= room) {
                line = line + " " + word;
            }
            self.paint(style, &line);
            self.gap();
            taken = indent;
            if words.peek().is_some() {
                self.text += &" ".repeat(indent);
            }
        }
    }

    pub fn table(&mut self, columns: &[Column], rows: impl IntoIterator<Item = Vec<String>>) {
        self.table_with_trails(columns, rows.into_iter().map(|cells| (cells, Vec::new())));
    }

    /// Under each row's cells comes its trail: as many of the items as fit in a line, or in three on an endless screen.
    pub fn table_with_trails(&mut self, columns: &[Column], rows: impl Iterator<Item = (Vec<String>, Vec<String>)>) {
        let titles: Vec<String> = columns.iter().map(|column| printable(&column.title)).collect();
        let safe = |texts: Vec<String>| texts.iter().map(|text| printable(text)).collect::<Vec<_>>();
        let (rows, trails): (Vec<_>, Vec<_>) =
            std::iter::once((titles, Vec::new())).chain(rows.map(|(cells, trail)| (safe(cells), safe(trail)))).unzip();
        let shown = self.fit(columns, &rows);
        for (number, (row, trail)) in rows.iter().zip(trails).enumerate() {
            let mut owed = 0;
            for &(index, width) in &shown {
                let cell = cut(row.get(index).map_or("", |cell| cell.trim_end()), width);
                let padding = width - cell.width();
                let (before, after) = if columns[index].numeric { (padding, 0) } else { (0, padding) };
                owed += before;
                if !cell.is_empty() {
                    self.text += &" ".repeat(std::mem::take(&mut owed));
                    self.paint(if number == 0 { Style::Strong } else { columns[index].style }, &cell);
                }
                owed += after + 2;
            }
            self.gap();
            self.trail(trail);
        }
    }

    fn trail(&mut self, items: Vec<String>) {
        const INDENT: &str = "    ";
        let room = self.screen.columns - INDENT.len();
        let mut items = items.into_iter().peekable();
        for _ in 0..if self.screen.rows.is_some() { 1 } else { 3 } {
            let Some(mut line) = items.next().map(|first| cut(&first, room)) else { return };
            while let Some(item) = items.next_if(|item| line.width() + 1 + item.width() <= room) {
                line = line + " " + &item;
            }
            self.paint(Style::Faint, &format!("{INDENT}{line}"));
            self.gap();
        }
    }

    /// The index and width of each column that there is room for.
    fn fit(&self, columns: &[Column], rows: &[Vec<String>]) -> Vec<(usize, usize)> {
        let widest = |index: usize| rows.iter().filter_map(|row| row.get(index)).map(|cell| cell.width()).max();
        let mut shown: Vec<_> = (0..columns.len()).map(|index| (index, widest(index).unwrap_or(0))).collect();
        let needed = |shown: &[(usize, usize)], most: usize| -> usize {
            shown.iter().map(|&(_, width)| width.min(most) + 2).sum::<usize>() - 2
        };
        while needed(&shown, Self::NAME_COLUMNS) > self.screen.columns {
            let Some(spare) = shown.iter().map(|&(index, _)| columns[index].spare).max().filter(|&spare| spare > 0)
            else {
                break;
            };
            shown.retain(|&(index, _)| columns[index].spare != spare);
        }
        let most = (1..=self.screen.columns).rfind(|&most| needed(&shown, most) <= self.screen.columns).unwrap_or(1);
        shown.into_iter().map(|(index, width)| (index, width.min(most))).collect()
    }

    fn paint(&mut self, style: Style, text: &str) {
        let code = match style {
            _ if !self.screen.colour => return self.text.push_str(text),
            Style::Plain => return self.text.push_str(text),
            Style::Strong => 1,
            Style::Faint => 2,
            Style::Accent => 36,
            Style::Warning => 33,
        };
        self.text += &format!("\x1b[{code}m{text}\x1b[0m");
    }
}

/// `text` in at most `width` columns. The middle goes, since a function's name leads and its file and line trail.
fn cut(text: &str, width: usize) -> String {
    fn take(characters: impl Iterator<Item = char>, mut room: usize) -> Vec<char> {
        characters.take_while(|c| room.checked_sub(c.width().unwrap_or(0)).map(|left| room = left).is_some()).collect()
    }
    if text.width() <= width {
        return text.to_owned();
    }
    let (head, tail) = (take(text.chars(), width / 2), take(text.chars().rev(), (width - 1) / 2));
    let mut short: String = head.into_iter().chain(['…']).chain(tail.into_iter().rev()).collect();
    // Some sequences, such as an emoji with its variation selector, are wider than their characters.
    while short.width() > width {
        short.pop();
    }
    short
}
