//! What a command found, and how that is printed: results to stdout, reports to stderr.

use std::io::{self, ErrorKind, Write};
use std::path::Path;

use serde::Serialize;

use crate::input::{Failure, name_of};
use crate::report::Report;

/// From best to worst.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Status {
    Good,
    Undecided,
    Bad,
    BadInput,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Finding {
    Accepted,
    Rejected,
    Undecided,
    Projected,
    Unprojectable,
    Equivalent,
    Different,
    Finished,
    Paused,
    Stuck,
    Failed,
    Drawn,
    BadInput,
}

impl Finding {
    fn status(self) -> Status {
        match self {
            Self::Accepted
            | Self::Projected
            | Self::Equivalent
            | Self::Finished
            | Self::Paused
            | Self::Drawn => Status::Good,
            Self::Rejected | Self::Unprojectable | Self::Different | Self::Stuck | Self::Failed => {
                Status::Bad
            }
            Self::Undecided => Status::Undecided,
            Self::BadInput => Status::BadInput,
        }
    }
}

pub struct Outcome<D> {
    pub result: Finding,
    /// For stdout.
    pub text: String,
    /// The same as data: the command's own fields in JSON.
    pub details: D,
    pub reports: Vec<Report>,
}

#[derive(Serialize)]
struct Json<'a, D> {
    files: Vec<String>,
    result: Finding,
    #[serde(flatten)]
    details: Option<D>,
    reports: &'a [Report],
}

pub struct Printer {
    is_json: bool,
    worst: Status,
}

impl Printer {
    pub fn new(is_json: bool) -> Self {
        Self { is_json, worst: Status::Good }
    }

    pub fn worst(&self) -> Status {
        self.worst
    }

    pub fn print<D: Serialize>(&mut self, files: &[&Path], outcome: Result<Outcome<D>, Failure>) {
        let (result, text, details, reports) = match outcome {
            Ok(Outcome { result, text, details, reports }) => {
                (result, text, Some(details), reports)
            }
            Err(report) => (Finding::BadInput, String::new(), None, vec![*report]),
        };
        self.worst = self.worst.max(result.status());
        let mut stdout = io::BufWriter::new(io::stdout().lock());
        let written = if self.is_json {
            let json = Json {
                files: files.iter().map(|file| name_of(file)).collect(),
                result,
                details,
                reports: &reports,
            };
            serde_json::to_writer(&mut stdout, &json)
                .map_err(io::Error::from)
                .and_then(|()| writeln!(stdout))
        } else {
            stdout.write_all(text.as_bytes())
        };
        // A closed pipe, as after `| head`, is no error.
        if let Err(error) = written.and_then(|()| stdout.flush())
            && error.kind() != ErrorKind::BrokenPipe
        {
            self.worst = Status::BadInput;
            complain(&Report::new(format!("cannot write the result: {error}")));
        }
        if !self.is_json {
            reports.iter().for_each(complain);
        }
    }
}

fn complain(report: &Report) {
    // If stderr cannot be written, there is nowhere to report that.
    _ = writeln!(anstream::stderr(), "{}\n", report.render());
}
