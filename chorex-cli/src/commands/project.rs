//! `project`.

use std::path::Path;

use chorex_core::projection::{self, Unprojectable};
use serde::Serialize;

use super::refuse_races;
use crate::input::{Content, Failure, Reader};
use crate::outcome::{Finding, Outcome};
use crate::progress;
use crate::report::Report;

#[derive(Serialize)]
pub struct Projected {
    network: Option<String>,
}

pub fn project(
    reader: &mut Reader,
    path: &Path,
    amend: bool,
) -> Result<Outcome<Projected>, Failure> {
    let (text, content) = reader.read(path)?;
    let Content::Choreography(choreography) = content else {
        let report =
            Report::new(format!("{} holds a network, and this needs a choreography", text.name));
        return Err(report.with_help("`chorex extract` makes a choreography of it").into());
    };
    if choreography.has_races() {
        return Err(refuse_races(&text.name, "`project`").into());
    }
    if choreography.processes().is_empty() {
        return Err(Report::new(format!(
            "{} mentions no process, so there is nothing to project",
            text.name
        ))
        .into());
    }
    let _progress = progress::show(format!("projecting {}", text.name));
    let error = match projection::project(&choreography, amend) {
        Ok(network) => {
            let text = network.to_string();
            let details = Projected { network: Some(text.clone()) };
            return Ok(Outcome { result: Finding::Projected, text, details, reports: Vec::new() });
        }
        Err(error) => error,
    };
    let (mut report, mut result) = (Report::new(error.to_string()), Finding::Unprojectable);
    match error {
        Unprojectable::Untold(conflict) => {
            let (process, chooser) = (&conflict.process, &conflict.chooser);
            text.locate(&mut report, conflict.choice, Some(format!("`{chooser}` chooses here")));
            for (action, site) in &conflict.actions {
                text.locate(&mut report, *site, Some(format!("`{process}` {action}")));
            }
            report.help.push(format!(
                "start the branches with `{chooser}->{process}[L]` and `{chooser}->{process}[R]`{}",
                if amend {
                    ", after receiving what is in flight between the two"
                } else {
                    ", or let `--amend` do so"
                }
            ));
            report.processes.push(conflict.process);
        }
        Unprojectable::TooLarge(_) => result = Finding::Undecided,
        _ => {}
    }
    Ok(Outcome {
        result,
        text: String::new(),
        details: Projected { network: None },
        reports: vec![report],
    })
}
