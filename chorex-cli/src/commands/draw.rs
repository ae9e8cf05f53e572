//! `draw`.

use chorex_core::extraction::Graph;
use chorex_core::sequence_diagram;
use serde::Serialize;

use super::check::extraction;
use super::refuse_races;
use crate::arguments::Draw;
use crate::input::{Content, Failure, Reader, apply_rules};
use crate::outcome::{Finding, Outcome};
use crate::progress;
use crate::report::Report;

#[derive(Serialize)]
pub struct Drawn {
    picture: Option<String>,
}

pub fn draw(reader: &mut Reader, draw: &Draw) -> Result<Outcome<Drawn>, Failure> {
    let picture = if draw.seg || draw.aes { graph(reader, draw)? } else { sequence(reader, draw)? };
    let (result, picture, reports) = match picture {
        Ok(picture) => (Finding::Drawn, Some(picture), Vec::new()),
        Err(reports) => (Finding::Undecided, None, reports),
    };
    Ok(Outcome {
        result,
        text: picture.clone().unwrap_or_default(),
        details: Drawn { picture },
        reports,
    })
}

/// A picture, or why there are too many states for one.
type Picture = Result<String, Vec<Report>>;

fn graph(reader: &mut Reader, draw: &Draw) -> Result<Picture, Failure> {
    let (text, network) = reader.network(&draw.file, &draw.rules)?;
    if draw.aes && network.has_races() {
        let report = if draw.rules.may_fail.is_empty() {
            refuse_races(&text.name, "`draw --aes`")
        } else {
            Report::new("`draw --aes` does not support `--may-fail`")
        };
        return Err(report.with_help("`--seg` draws the states that the check visits").into());
    }
    let _progress = progress::show(format!("drawing {}", text.name));
    let (options, limit) = (draw.rules.options(), draw.max_nodes.get());
    let graph = if draw.seg {
        Graph::seg(&network, &options, limit)
    } else {
        Graph::aes(&network, &options, limit)
    };
    Ok(graph.map(|graph| graph.to_dot(&network)).ok_or_else(|| {
        let help = "`--max-nodes N` and `--max-states N` move the limits";
        vec![Report::new(format!("the graph passes the limit of {limit} states")).with_help(help)]
    }))
}

fn sequence(reader: &mut Reader, draw: &Draw) -> Result<Picture, Failure> {
    Ok(match reader.read(&draw.file)? {
        (text, Content::Choreography(_)) if !draw.rules.may_fail.is_empty() => {
            let message =
                format!("`--may-fail` needs a network, and {} holds a choreography", text.name);
            return Err(Report::new(message).into());
        }
        (_, Content::Choreography(choreography)) => Ok(sequence_diagram(&choreography)),
        (text, Content::Network(mut network)) => {
            apply_rules(&mut network, &draw.rules, &text.name)?;
            let (extraction, _, reports) = extraction(&text, &network, &draw.rules);
            extraction.choreography.as_ref().map(sequence_diagram).ok_or(reports)
        }
    })
}
