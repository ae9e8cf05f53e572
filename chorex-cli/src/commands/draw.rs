//! `draw`.

use chorex_core::extraction::Graph;
use chorex_core::sequence_diagram;
use serde::Serialize;

use super::check::extraction;
use super::refuse_races;
use crate::arguments::Draw;
use crate::input::{Content, Failure, Reader, mark_services};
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
    let (text, network) = reader.network(&draw.file, &draw.rules.service)?;
    if draw.aes && network.has_races() {
        return Err(refuse_races(&text.name, "`draw --aes`")
            .with_help("`--seg` draws the states that the check visits")
            .into());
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
        (_, Content::Choreography(choreography)) => Ok(sequence_diagram(&choreography)),
        (text, Content::Network(mut network)) => {
            mark_services(&mut [&mut network], &draw.rules.service, &text.name)?;
            let (extraction, _, reports) = extraction(&text, &network, &draw.rules);
            extraction.choreography.as_ref().map(sequence_diagram).ok_or(reports)
        }
    })
}
