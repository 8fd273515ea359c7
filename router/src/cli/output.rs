//! What the commands print: text for a person at a terminal, and JSON Lines for a program. Both are cleared of control
//! characters, so that a feed's text cannot inject escape sequences into the terminal.

use std::fmt::Write as _;
use std::io::{self, IsTerminal, Write};

use clap::builder::styling::Style;
use jiff::Timestamp;
use jiff::tz::TimeZone;
use serde::Serialize;
use serde_json::Value;

use super::json::{joined, text};

const SUMMARY_COLUMNS: usize = 76;
const SUMMARY_LINES: usize = 3;

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub(super) enum Format {
    Text,
    Json,
}

#[derive(Clone, Copy, clap::Args)]
pub(super) struct Output {
    /// How to print [default: text on a terminal, else JSON Lines]
    #[arg(long, env = "XTREENET_FORMAT")]
    format: Option<Format>,
}

impl Output {
    pub(super) fn is_text(self) -> bool {
        self.format.map_or_else(|| io::stdout().is_terminal(), |format| format == Format::Text)
    }

    /// Writes `value` as one line of JSON, or else the text that `describe` writes.
    pub(super) fn show(self, value: &Value, describe: impl FnOnce(&mut TerminalText)) -> io::Result<()> {
        let mut out = TerminalText::default();
        if self.is_text() {
            out.is_styled =
                io::stdout().is_terminal() && std::env::var_os("NO_COLOR").is_none_or(|it| it.is_empty());
            describe(&mut out);
        } else {
            out.text = json_line(value);
        }
        io::stdout().write_all(out.text.as_bytes())
    }

    pub(super) fn item(self, item: &Value) -> io::Result<()> {
        self.show(item, |out| {
            let title = [&item["title"], &item["guid"], &item["id"]].into_iter().find_map(Value::as_str);
            out.styled(Style::new().bold(), title.unwrap_or_default());
            let published = text(&item["published"]).parse::<Timestamp>().ok();
            let published =
                published.map(|time| time.to_zoned(TimeZone::system()).strftime("%F %R %Z").to_string());
            let facts = [text(&item["source"]), &published.unwrap_or_default(), &joined(&item["topics"])];
            let facts: Vec<&str> = facts.into_iter().filter(|fact| !fact.is_empty()).collect();
            out.dimmed_line("", &facts.join(" · "));
            out.dimmed_line("also in ", &joined(&item["also_in"]));
            match item["xml"].as_str() {
                Some(xml) => {
                    for line in xml.lines() {
                        out.line(format_args!("  {line}"));
                    }
                }
                None => {
                    for line in wrap(text(&item["summary"])) {
                        out.line(format_args!("  {line}"));
                    }
                }
            }
            out.dimmed_line("", text(&item["link"]));
            out.line("");
        })
    }
}

/// Text for the terminal. Every line that is added passes through [`printable`].
#[derive(Default)]
pub(super) struct TerminalText {
    text: String,
    is_styled: bool,
}

impl TerminalText {
    pub(super) fn line(&mut self, line: impl ToString) {
        self.styled(Style::new(), &line.to_string());
    }

    /// Rows whose cells line up, under a heading in bold.
    pub(super) fn table<const N: usize>(&mut self, heading: [&str; N], rows: &[[String; N]]) {
        let heading = heading.map(String::from);
        let width =
            |column: usize| rows.iter().chain([&heading]).map(|row| row[column].chars().count()).max();
        let widths: [usize; N] = std::array::from_fn(|column| width(column).unwrap_or(0).min(60));
        let lay_out = |row: &[String; N]| {
            let cells: Vec<_> =
                row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}")).collect();
            cells.join("  ").trim_end().to_owned()
        };
        self.styled(Style::new().bold(), &lay_out(&heading));
        for row in rows {
            self.line(lay_out(row));
        }
    }

    fn dimmed_line(&mut self, label: &str, text: &str) {
        if !text.is_empty() {
            self.styled(Style::new().dimmed(), &format!("  {label}{text}"));
        }
    }

    fn styled(&mut self, style: Style, line: &str) {
        let style = if self.is_styled { style } else { Style::new() };
        writeln!(self.text, "{style}{}{style:#}", printable(line)).ok();
    }
}

/// Writes one line to standard error. Control characters from a file or its name cannot reach the terminal.
pub(super) fn print_diagnostic(message: impl std::fmt::Display) {
    writeln!(io::stderr(), "xtreenet: {}", printable(&message.to_string())).ok();
}

pub(super) fn printable(text: &str) -> String {
    text.replace(is_terminal_control, " ")
}

/// JSON itself escapes only the first 32 control characters, and a pipe often ends at a terminal.
pub(super) fn json_line(value: &impl Serialize) -> String {
    let json = serde_json::to_string(value).expect("what is printed is plain data");
    let mut line = String::with_capacity(json.len() + 1);
    let mut copied = 0;
    for (offset, character) in json.char_indices().filter(|&(_, character)| is_terminal_control(character)) {
        write!(line, "{}\\u{:04x}", &json[copied..offset], u32::from(character)).ok();
        copied = offset + character.len_utf8();
    }
    line + &json[copied..] + "\n"
}

/// Such as "1 item" and "2 items".
pub(super) fn counted(count: u64, thing: &str) -> String {
    format!("{count} {thing}{}", if count == 1 { "" } else { "s" })
}

/// Control characters, and those that would reorder the rest of a line.
fn is_terminal_control(character: char) -> bool {
    character.is_control() || matches!(character, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// Breaks a summary into lines. If it needs more than [`SUMMARY_LINES`], the last one ends in an ellipsis.
fn wrap(text: &str) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    for word in text.split_whitespace() {
        let is_full = lines.len() == SUMMARY_LINES;
        match lines.last_mut() {
            Some(line) if line.chars().count() + word.chars().count() < SUMMARY_COLUMNS => {
                line.push(' ');
                line.push_str(word);
            }
            Some(line) if is_full => {
                line.push('…');
                break;
            }
            _ => lines.push(word.to_owned()),
        }
    }
    lines
}
