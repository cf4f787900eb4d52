//! Tables in colour that fit the terminal. A pipe gets plain lines of any length, and so does `NO_COLOR` as to colour.

use std::io;

use anstream::{AutoStream, ColorChoice};
use anstyle::Style;
use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

use super::output;
use crate::model::text;

const GAP: usize = 2;
/// With less room than this beside the other columns, the last one goes below its row.
const NARROWEST_NOTE: usize = 28;

pub struct Screen {
    width: usize,
    has_colour: bool,
    lines: Vec<(Part, String)>,
}

/// In the order in which they give way on a screen that is too short.
#[derive(Clone, Copy, PartialEq)]
enum Part {
    RestOfNote,
    Row,
    Paragraph,
}

/// The first cell names something, the second is its state, and the last is a note of any length.
pub struct Row {
    pub cells: Vec<String>,
    pub state_style: Style,
}

impl Screen {
    pub fn new() -> Screen {
        let measured = terminal_size::terminal_size_of(io::stdout()).map(|(width, _)| width.0.into());
        let told =
            || std::env::var("COLUMNS").ok()?.parse().ok().filter(|&it| it > 0 && output::is_terminal());
        let has_colour = AutoStream::choice(&io::stdout()) != ColorChoice::Never;
        Screen { width: measured.or_else(told).unwrap_or(usize::MAX), has_colour, lines: Vec::new() }
    }

    fn styled(&self, text: &str, style: Style) -> String {
        if self.has_colour { format!("{style}{text}{style:#}") } else { text.to_owned() }
    }

    pub fn paragraph(&mut self, text: &str, style: Style) {
        for line in wrapped(&text::printable(text), self.width) {
            self.lines
                .push((Part::Paragraph, if line.is_empty() { line } else { self.styled(&line, style) }));
        }
    }

    /// Where the columns do not all fit, those in `dispensable` are left out, in that order.
    pub fn table(&mut self, header: &[&str], rows: Vec<Row>, dispensable: &[&str]) {
        let head = Row { cells: header.iter().map(ToString::to_string).collect(), state_style: Style::new() };
        let mut rows: Vec<_> = [head].into_iter().chain(rows).collect();
        for cell in rows.iter_mut().flat_map(|row| &mut row.cells) {
            *cell = text::printable(cell).replace(['\t', '\n'], " ");
        }
        let last = header.len() - 1;
        let mut widths: Vec<_> =
            (0..last).map(|at| rows.iter().map(|row| row.cells[at].width()).max().unwrap_or(0)).collect();
        let used = |widths: &[usize]| {
            widths.iter().filter(|&&width| width > 0).map(|width| width + GAP).sum::<usize>()
        };
        for at in dispensable.iter().filter_map(|title| header.iter().position(|it| it == title)) {
            if used(&widths) - GAP > self.width {
                widths[at] = 0;
            }
        }
        widths[0] = widths[0].saturating_sub((used(&widths) - GAP).saturating_sub(self.width)).max(4);
        let (indent, room) = (used(&widths), self.width.saturating_sub(used(&widths)));
        for (number, row) in rows.iter().enumerate() {
            let mut line = String::new();
            for (at, &width) in widths.iter().enumerate().filter(|(_, width)| **width > 0) {
                let cell = cut(&row.cells[at], width);
                line += &if at == 1 { self.styled(&cell, row.state_style) } else { cell.clone() };
                line += &" ".repeat(width + GAP - cell.width());
            }
            let note = &row.cells[last];
            let is_beside = room >= NARROWEST_NOTE.min(note.width());
            let (indent, room) =
                if is_beside { (indent, room) } else { (GAP, self.width.saturating_sub(GAP)) };
            let mut parts = wrapped(note, room).into_iter().filter(|_| is_beside || number > 0);
            line.extend(is_beside.then(|| parts.next()).flatten());
            let line = if number == 0 {
                self.styled(line.trim_end(), Style::new().bold())
            } else {
                line.trim_end().to_owned()
            };
            self.lines.push((Part::Row, line));
            self.lines.extend(parts.map(|part| (Part::RestOfNote, format!("{}{part}", " ".repeat(indent)))));
        }
    }

    /// Returns whether anybody is still reading.
    pub fn print(self) -> bool {
        output::write(&(self.joined("\n") + "\n"))
    }

    fn joined(&self, separator: &str) -> String {
        Vec::from_iter(self.lines.iter().map(|(_, line)| line.as_str())).join(separator)
    }

    /// Leaves out lines until at most `height` are left, and says so.
    fn fit(&mut self, height: usize) {
        let before = self.lines.len();
        if before <= height {
            return;
        }
        for part in [Part::RestOfNote, Part::Row, Part::Paragraph] {
            while self.lines.len() >= height
                && let Some(last) = self.lines.iter().rposition(|(it, _)| *it == part)
            {
                self.lines.remove(last);
            }
        }
        let notice = format!("({} more lines do not fit)", before - self.lines.len());
        self.lines.push((Part::Paragraph, cut(&notice, self.width.max(1))));
    }

    /// In a terminal, over what the last screen showed.
    pub fn redraw(mut self) -> bool {
        let Some((_, height)) = terminal_size::terminal_size_of(io::stdout()) else {
            self.lines.push((Part::Paragraph, String::new()));
            return self.print();
        };
        self.fit(usize::from(height.0).saturating_sub(1));
        // To the top left corner, then each line with its rest cleared, then clear all below.
        output::write(&format!("\x1b[H{}\x1b[K\n\x1b[J", self.joined("\x1b[K\n")))
    }
}

/// The longest beginning that is at most `width` wide, and never none of a text that has some.
fn beginning(text: &str, width: usize) -> &str {
    let mut used = 0;
    let is_over = |&(at, c): &(usize, char)| {
        used += c.width().unwrap_or(0);
        used > width && at > 0
    };
    text.char_indices().find(is_over).map_or(text, |(at, _)| &text[..at])
}

fn cut(text: &str, width: usize) -> String {
    if text.width() <= width { text.to_owned() } else { format!("{}…", beginning(text, width - 1)) }
}

fn wrapped(mut text: &str, width: usize) -> Vec<String> {
    let mut lines = Vec::new();
    loop {
        let mut line = beginning(text, width);
        if line.len() < text.len() && !text[line.len()..].starts_with(' ') {
            line = line
                .rsplit_once(' ')
                .map(|(words, _)| words)
                .filter(|words| !words.is_empty())
                .unwrap_or(line);
        }
        lines.push(line.to_owned());
        text = text[line.len()..].trim_start();
        if text.is_empty() {
            return lines;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_short_screen_keeps_its_warnings_and_says_what_is_missing() {
        let mut screen = Screen { width: 40, has_colour: false, lines: Vec::new() };
        let row = |name: &str| Row {
            cells: vec![name.into(), "down".into(), "why ".repeat(20)],
            state_style: Style::new(),
        };
        screen.table(&["A", "B", "C"], ["a", "b", "c"].map(row).into(), &[]);
        screen.paragraph("warning", Style::new());
        screen.fit(5);
        let starts = Vec::from_iter(screen.lines.iter().filter_map(|(_, line)| line.split(' ').next()));
        assert_eq!(starts, ["A", "a", "b", "warning", "(7"]);
    }
}
