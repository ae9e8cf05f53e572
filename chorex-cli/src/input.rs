//! Reads and parses files, and turns sites into lines and columns.

use std::cell::OnceCell;
use std::fs::File;
use std::io::{self, Read};
use std::ops::Range;
use std::path::Path;

use chorex_core::Site;
use chorex_core::choreography::Choreography;
use chorex_core::network::{Network, Process};
use chorex_core::notation::{self, Notation, Spans, SyntaxError};

use crate::arguments::Rules;
use crate::progress;
use crate::report::{Excerpt, Location, Report};

/// The limit on the size of a file: this many bytes for each action of `--max-size`, and a spare.
const BYTES_PER_ACTION: u64 = 64;
const SPARE_BYTES: u64 = 1 << 20;

/// A file's text.
pub struct Text {
    pub name: String,
    text: String,
    spans: Spans,
    line_starts: OnceCell<Vec<u32>>,
}

pub enum Content {
    Network(Network),
    Choreography(Choreography),
}

impl Content {
    pub fn has_races(&self) -> bool {
        match self {
            Self::Network(network) => network.has_races(),
            Self::Choreography(choreography) => choreography.has_races(),
        }
    }
}

pub struct Reader {
    max_size: usize,
    has_read_stdin: bool,
}

pub type Failure = Box<Report>;

pub fn name_of(path: &Path) -> String {
    if path == "-" { "<stdin>".to_owned() } else { path.display().to_string() }
}

impl Reader {
    pub fn new(max_size: usize) -> Self {
        Self { max_size, has_read_stdin: false }
    }

    pub fn read(&mut self, path: &Path) -> Result<(Text, Content), Failure> {
        let name = name_of(path);
        let bytes = self.bytes(path, &name)?;
        let _progress = progress::show(format!("reading {name}"));
        let text = notation::decode(&bytes).map_err(|error| refusal(&name, None, error))?;
        drop(bytes);
        let mut text = Text { name, text, spans: Spans::default(), line_starts: OnceCell::new() };
        let is_cc = path.extension().is_some_and(|extension| extension == "cc");
        let parsed = match Notation::of(&text.text) {
            Some(Notation::Network) | None if !is_cc => {
                notation::parse_network(&text.text, self.max_size)
                    .map(|(network, spans)| (Content::Network(network), spans))
            }
            Some(Notation::Network) => {
                let message =
                    format!("{} starts like a network, and not like a choreography", text.name);
                let help = "a choreography starts with `def` or `main`, \
                            and a network goes in a .sp file";
                return Err(Report::new(message).with_help(help).into());
            }
            _ => notation::parse_choreography(&text.text, self.max_size)
                .map(|(choreography, spans)| (Content::Choreography(choreography), spans)),
        };
        let (content, spans) = parsed.map_err(|error| refusal(&text.name, Some(&text), error))?;
        text.spans = spans;
        Ok((text, content))
    }

    /// A network, with the services and the failures that `rules` name.
    pub fn network(&mut self, path: &Path, rules: &Rules) -> Result<(Text, Network), Failure> {
        match self.read(path)? {
            (text, Content::Network(mut network)) => {
                apply_rules(&mut network, rules, &text.name)?;
                Ok((text, network))
            }
            (text, Content::Choreography(_)) => {
                let report = Report::new(format!(
                    "{} holds a choreography, and this needs a network",
                    text.name
                ));
                Err(report.with_help("`chorex project` makes a network of it").into())
            }
        }
    }

    fn bytes(&mut self, path: &Path, name: &str) -> Result<Vec<u8>, Failure> {
        let limit =
            (self.max_size as u64).saturating_mul(BYTES_PER_ACTION).saturating_add(SPARE_BYTES);
        let mut bytes = Vec::new();
        let read = if path != "-" {
            File::open(path).and_then(|file| file.take(limit).read_to_end(&mut bytes))
        } else if std::mem::replace(&mut self.has_read_stdin, true) {
            return Err(Report::new("standard input can be read only once").into());
        } else {
            io::stdin().take(limit).read_to_end(&mut bytes)
        };
        match read {
            Ok(length) if (length as u64) < limit => Ok(bytes),
            Ok(_) => Err(Report::new(format!("{name} passes the limit of {limit} bytes"))
                .with_help(RAISE_SIZE)
                .into()),
            Err(error) => Err(Report::new(format!("cannot read {name}: {error}")).into()),
        }
    }
}

const RAISE_SIZE: &str = "`--max-size N` moves the limit";

/// Marks the services of `network`, and its processes that may fail.
pub fn apply_rules(network: &mut Network, rules: &Rules, place: &str) -> Result<(), Failure> {
    mark_services(&mut [network], &rules.service, place)?;
    mark(&mut [network], "--may-fail", &rules.may_fail, place, |process| process.may_fail = true)
}

pub fn mark_services(
    networks: &mut [&mut Network],
    names: &[String],
    place: &str,
) -> Result<(), Failure> {
    mark(networks, "--service", names, place, |process| process.service = true)
}

/// Changes each process that `flag` names, in every network that has it. Some network must.
fn mark(
    networks: &mut [&mut Network],
    flag: &str,
    names: &[String],
    place: &str,
    change: fn(&mut Process),
) -> Result<(), Failure> {
    for name in names.iter().map(|name| name.trim()) {
        let mut is_found = false;
        for network in &mut *networks {
            if let Some(process) = network.find_process(name) {
                change(network.process_mut(process));
                is_found = true;
            }
        }
        if !is_found {
            return Err(
                Report::new(format!("{flag}: there is no process `{name}` in {place}")).into()
            );
        }
    }
    Ok(())
}

fn refusal(name: &str, text: Option<&Text>, error: SyntaxError) -> Failure {
    let mut report = Report::new(error.message);
    report.place = Some(Location { file: name.to_owned(), line: error.line, column: error.column });
    report.excerpts.extend(text.map(|text| text.excerpt(error.span, None)));
    report.help.extend(error.help);
    report.help.extend(error.is_too_large.then(|| RAISE_SIZE.to_owned()));
    report.into()
}

impl Text {
    fn span(&self, site: Site) -> Range<usize> {
        self.spans.get(site).unwrap_or(0..0)
    }

    /// The number of the line that holds `offset`, from 1, and where that line starts.
    fn line_at(&self, offset: usize) -> (usize, usize) {
        let starts = self.line_starts.get_or_init(|| {
            // The parser refuses a text too long for 32 bits.
            [0].into_iter()
                .chain(self.text.match_indices('\n').map(|(at, _)| at as u32 + 1))
                .collect()
        });
        let line = starts.partition_point(|&start| start as usize <= offset);
        (line, starts[line - 1] as usize)
    }

    pub fn line(&self, site: Site) -> usize {
        self.line_at(self.span(site).start).0
    }

    /// Makes `site` the place of `report`.
    pub fn locate(&self, report: &mut Report, site: Site, label: Option<String>) {
        let span = self.span(site);
        let (line, start) = self.line_at(span.start);
        let column = self.text[start..span.start].chars().count() + 1;
        report.place.get_or_insert_with(|| Location { file: self.name.clone(), line, column });
        report.excerpts.push(self.excerpt(span, label));
    }

    fn excerpt(&self, span: Range<usize>, label: Option<String>) -> Excerpt {
        let (line, start) = self.line_at(span.start);
        let text = self.text[start..].split('\n').next().unwrap_or_default();
        Excerpt::new(line, text, span.start - start..text.len().min(span.end - start), label)
    }
}
