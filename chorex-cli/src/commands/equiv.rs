//! `equiv`.

use std::path::Path;

use chorex_core::equivalence::{Comparison, Side, System, compare};
use serde::Serialize;

use super::refuse_races;
use crate::arguments::Limits;
use crate::input::{Content, Failure, Reader, mark_services};
use crate::outcome::{Finding, Outcome};
use crate::progress;
use crate::report::{Report, harmless};

#[derive(Serialize)]
pub struct Compared {
    difference: Option<Difference>,
}

#[derive(Serialize)]
struct Difference {
    run: Vec<String>,
    file: String,
    step: Option<String>,
}

pub fn equiv(
    reader: &mut Reader,
    paths: [&Path; 2],
    services: &[String],
    limits: &Limits,
) -> Result<Outcome<Compared>, Failure> {
    let mut read = |path| reader.read(path).map(|(text, content)| (text.name, content));
    let ((first_name, mut first), (second_name, mut second)) = (read(paths[0])?, read(paths[1])?);
    for (name, content) in [(&first_name, &first), (&second_name, &second)] {
        if content.has_races() {
            return Err(refuse_races(name, "`equiv`").into());
        }
    }
    let networks = [&mut first, &mut second].into_iter().filter_map(|content| match content {
        Content::Network(network) => Some(network),
        Content::Choreography(_) => None,
    });
    mark_services(&mut networks.collect::<Vec<_>>(), services, "a network that is compared")?;

    let _progress = progress::show(format!("comparing {first_name} and {second_name}"));
    let (mut reports, mut difference) = (Vec::new(), None);
    let (result, text) = match compare(system(&first), system(&second), &limits.options()) {
        Comparison::Equivalent => (Finding::Equivalent, "equivalent\n".to_owned()),
        Comparison::Different(found) => {
            let (file, other) = match found.side {
                Side::First => (first_name, second_name),
                Side::Second => (second_name, first_name),
            };
            let start = if found.run.is_empty() { "at the start" } else { "after" };
            let run: String = found.run.iter().map(|step| format!("  {step}\n")).collect();
            let ending = match &found.step {
                Some(step) => format!("{file} can do this, and {other} cannot:\n  {step}"),
                None => format!("{file} is stuck, and {other} never is"),
            };
            difference = Some(Difference { run: found.run, file, step: found.step });
            (Finding::Different, harmless(&format!("different: {start}\n{run}{ending}\n")))
        }
        _ => {
            let help = "`--max-states N` and `--max-in-flight N` move them";
            reports.push(
                Report::new("no difference was found, but the comparison passed its limits")
                    .with_help(help),
            );
            (Finding::Undecided, "undecided\n".to_owned())
        }
    };
    Ok(Outcome { result, text, details: Compared { difference }, reports })
}

fn system(content: &Content) -> System<'_> {
    match content {
        Content::Network(network) => network.into(),
        Content::Choreography(choreography) => choreography.into(),
    }
}
