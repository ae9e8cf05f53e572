//! `run`.

use std::collections::BTreeMap;
use std::fmt::Write;

use chorex_core::semantics::{Ending, Execution, Step, Value};
use serde::Serialize;

use super::refuse_races;
use crate::arguments::{Run, mode};
use crate::input::{Content, Failure, Reader};
use crate::outcome::{Finding, Outcome};
use crate::progress;
use crate::report::{Report, harmless};

#[derive(Serialize)]
pub struct Ran {
    steps: Vec<String>,
    cells: BTreeMap<String, Cell>,
}

#[derive(Serialize)]
#[serde(untagged)]
enum Cell {
    Int(i64),
    Bool(bool),
    Constant(String),
}

pub fn run(reader: &mut Reader, run: &Run) -> Result<Outcome<Ran>, Failure> {
    let (source, content) = reader.read(&run.file)?;
    let _progress = progress::show(format!("running {}", source.name));
    let mut execution = match &content {
        Content::Network(network) => Execution::of_network(network, mode(run.sync)),
        Content::Choreography(choreography) if choreography.has_races() => {
            let report = refuse_races(&source.name, "`run` of a choreography");
            return Err(report.with_help("run the network that it was extracted from").into());
        }
        Content::Choreography(choreography) => Execution::of_choreography(choreography),
    };
    for (name, value) in &run.set {
        if !execution.set(name, value.clone()) {
            return Err(Report::new(format!(
                "--set: there is no process or constant `{name}` in {}",
                source.name
            ))
            .into());
        }
    }

    let mut coin = fastrand::Rng::with_seed(run.seed);
    let (mut steps, mut error) = (Vec::new(), None);
    for step in execution.run(|| coin.bool()).take(run.steps as usize) {
        match step {
            Ok(step) => steps.push(step.to_string()),
            Err(failure) => error = Some(failure),
        }
    }
    let (result, word, report) = match (error, execution.ending()) {
        (Some(error), _) => (Finding::Failed, "failed", Some(Report::new(error.to_string()))),
        _ if execution.clone().run(|| true).next().is_some() => (Finding::Paused, "paused", None),
        (_, Ending::Failed(process)) => {
            (Finding::Failed, "failed", Some(Report::new(format!("`{process}` fails"))))
        }
        (_, Ending::Stuck(left)) => (Finding::Stuck, "stuck", Some(stuck(&execution, left))),
        _ => (Finding::Finished, "finished", None),
    };

    let mut text = String::new();
    for (number, step) in (1..).zip(&steps) {
        _ = writeln!(text, "{number:>4}  {step}");
    }
    let cells: Vec<String> =
        execution.cells().map(|(process, value)| format!("{process} = {value}")).collect();
    let plural = if steps.len() == 1 { "" } else { "s" };
    _ = writeln!(text, "{word} after {} step{plural}: {}", steps.len(), cells.join(", "));
    if result == Finding::Paused {
        text.push_str("`--steps N` lets it run further\n");
    }
    let cells =
        execution.cells().map(|(process, value)| (process.to_owned(), cell(value))).collect();
    Ok(Outcome {
        result,
        text: harmless(&text),
        details: Ran { steps, cells },
        reports: report.into_iter().collect(),
    })
}

fn stuck(execution: &Execution, left: Vec<(String, String)>) -> Report {
    let mut report = Report::new("the run is stuck");
    report
        .waits
        .extend(left.iter().map(|(process, code)| format!("`{process}` is stuck at {code}")));
    report.waits.extend(
        execution.in_flight().map(|message| format!("{} is never received", Step::Send(message))),
    );
    report.processes.extend(left.into_iter().map(|(process, _)| process));
    report
}

fn cell(value: &Value) -> Cell {
    match value {
        Value::Int(value) => Cell::Int(*value),
        Value::Bool(value) => Cell::Bool(*value),
        Value::Constant(text) => Cell::Constant(text.clone()),
        other => Cell::Constant(other.to_string()),
    }
}
