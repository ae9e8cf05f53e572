//! `check` and `extract`, which report alike.

use std::fmt::Write;
use std::path::Path;

use chorex_core::check::{Analysis, Verdict};
use chorex_core::extraction::Order;
use chorex_core::network::Network;
use chorex_core::report::{SpSource, explain};
use chorex_core::{Extraction, Options};
use serde::Serialize;

use super::RAISE_STATES;
use crate::arguments::Rules;
use crate::input::{Failure, Reader, Text};
use crate::outcome::{Finding, Outcome};
use crate::progress;
use crate::report::{Report, harmless};

/// How many errors are shown for one network. A large cycle has one for each process.
const MOST_REPORTS: usize = 50;

#[derive(Serialize)]
pub struct Checked {
    states: usize,
    links: Vec<Link>,
}

#[derive(Serialize)]
struct Link {
    from: String,
    to: String,
    capacity: usize,
    pinned: bool,
}

#[derive(Serialize)]
pub struct Extracted {
    choreography: Option<String>,
    order: Option<OrderName>,
}

#[derive(Serialize)]
#[serde(rename_all = "kebab-case")]
enum OrderName {
    Fair,
    Postponing,
    Abridged,
    Racing,
}

pub fn check(reader: &mut Reader, path: &Path, rules: &Rules) -> Result<Outcome<Checked>, Failure> {
    let (text, network) = reader.network(path, rules)?;
    let _progress = progress::show(format!("checking {}", text.name));
    let analysis = chorex_core::check(&network, &rules.options());
    let (result, reports) = judge(&text, &network, &rules.options(), &analysis);
    let capacity = analysis.links.iter().map(|link| link.capacity).max().unwrap_or(0);
    let verdict = match (result, capacity) {
        (Finding::Accepted, 0) => "accepted".to_owned(),
        (Finding::Accepted, _) => format!("accepted, with up to {capacity} in flight on a link"),
        (Finding::Rejected, _) => "rejected".to_owned(),
        _ => "undecided".to_owned(),
    };
    let links = analysis.links.iter().map(|link| Link {
        from: network.name(link.from).to_owned(),
        to: network.name(link.to).to_owned(),
        capacity: link.capacity,
        pinned: link.is_pinned,
    });
    let details = Checked { states: analysis.states, links: links.collect() };
    let mut text = format!("{}: {verdict}\n", text.name);
    for link in details.links.iter().filter(|link| link.pinned && result == Finding::Accepted) {
        _ = writeln!(
            text,
            "  pinned: {} -> {} holds exactly {}",
            link.from, link.to, link.capacity
        );
    }
    Ok(Outcome { result, text: harmless(&text), details, reports })
}

pub fn extract(
    reader: &mut Reader,
    path: &Path,
    rules: &Rules,
) -> Result<Outcome<Extracted>, Failure> {
    let (text, network) = reader.network(path, rules)?;
    let (extraction, result, reports) = extraction(&text, &network, rules);
    let choreography = extraction.choreography.is_some().then(|| extraction.to_string());
    let text = choreography.clone().unwrap_or_default();
    let order = match extraction.order {
        Order::Fair => OrderName::Fair,
        Order::Postponing => OrderName::Postponing,
        Order::Racing => OrderName::Racing,
        _ => OrderName::Abridged,
    };
    let order = choreography.is_some().then_some(order);
    Ok(Outcome { result, text, details: Extracted { choreography, order }, reports })
}

pub(super) fn extraction(
    text: &Text,
    network: &Network,
    rules: &Rules,
) -> (Extraction, Finding, Vec<Report>) {
    let _progress = progress::show(format!("extracting {}", text.name));
    let extraction = chorex_core::extract(network, &rules.options());
    let (mut result, mut reports) = judge(text, network, &rules.options(), &extraction.analysis);
    if result == Finding::Accepted && extraction.choreography.is_none() {
        let message = format!(
            "the network is accepted, but its choreography passes the limit of {} states",
            rules.limits.max_states
        );
        (result, reports) =
            (Finding::Undecided, vec![Report::new(message).with_help(RAISE_STATES)]);
    }
    (extraction, result, reports)
}

fn judge(
    text: &Text,
    network: &Network,
    options: &Options,
    analysis: &Analysis,
) -> (Finding, Vec<Report>) {
    let result = match analysis.verdict {
        Verdict::Accepted => Finding::Accepted,
        Verdict::Rejected(_) => Finding::Rejected,
        _ => Finding::Undecided,
    };
    let source = SpSource::new(network, |site| text.line(site));
    let diagnostics = explain(network, options, analysis, &source);
    let unshown = diagnostics.len().saturating_sub(MOST_REPORTS);
    let reports = diagnostics.into_iter().take(MOST_REPORTS).map(|diagnostic| {
        let story = diagnostic.story.unwrap_or_default();
        let mut report = Report {
            message: diagnostic.headline,
            processes: diagnostic
                .processes
                .iter()
                .map(|&process| network.name(process).to_owned())
                .collect(),
            waits: story.waits,
            branches: story.branches,
            run: story.run,
            notes: story.notes,
            help: story.repairs,
            ..Report::default()
        };
        text.locate(&mut report, diagnostic.site, None);
        report
    });
    let rest = (unshown > 0).then(|| Report::new(format!("{unshown} more processes are stuck")));
    (result, reports.chain(rest).collect())
}
