//! Turns each fault that core reports into a compile error on the user's code.

use std::ops::Range;

use chorex_core::check::{Analysis, Event, Fault, FaultKind, Mode, Options, Verdict};
use chorex_core::report::{self, Dialect, Source, Test};
use chorex_core::template::{MAX_UNROLLED_ROUNDS, Model};
use chorex_core::{ProcessId, Site};

use super::values::Values;
use crate::lower::program::{
    Hole, Mention, Movable, Operation, PartCall, Patience, Program, SiteKind, UnknownNumber,
};
use crate::parse::{Module, Notation};
use crate::tokens::Errors;

const LATE_MESSAGES: &str = "a reply that comes after its timeout stays on its link, so each new \
                             attempt can leave one more there; ask with `try_send` and `close` \
                             the link before any last `send`, or make the number of attempts a \
                             `const` of this module";
const MEETING_IN_SYNC: &str = "when a family names its own role in a part, its members all send \
                               to each other before they receive, whatever the part does";

struct RustSource<'a> {
    module: &'a Module,
    program: &'a Program,
    model: &'a Model,
}

/// `gave_up` says that a model which followed more values was too large to check.
pub fn explain(
    module: &Module,
    program: &Program,
    options: &Options,
    (model, analysis): (&Model, &Analysis),
    gave_up: bool,
    errors: &mut Errors,
) {
    let source = RustSource { module, program, model };
    let mut diagnostics = report::explain(&model.network, options, analysis, &source);
    let fault = match &analysis.verdict {
        Verdict::Rejected(faults) => faults.first(),
        _ => None,
    };
    if let Some(story) = diagnostics.iter_mut().find_map(|first| first.story.as_mut()) {
        if let Some(values) = fault.map(|fault| Values { program, model, fault }) {
            story.branches.extend(values.decisions());
            if source.piles_up_late_messages(values.fault) {
                story.notes.push(LATE_MESSAGES.to_owned());
            } else {
                values.unknown_ends().into_iter().for_each(|end| unknown_end(end, errors));
            }
            let guesses = values.guesses();
            let part = source.last_part(values.fault).filter(|_| !guesses.is_empty());
            story.notes.extend(guesses);
            story.notes.extend(part.map(|PartCall { name, .. }| {
                format!(
                    "the check does not look inside `{name}`, so it does not know whether the \
                     results of its roles agree; to act on one, have its player `select` a label"
                )
            }));
            story.notes.extend(
                (options.mode == Mode::Sync && source.waits_for_own_family(values.fault))
                    .then(|| MEETING_IN_SYNC.to_owned()),
            );
        }
        story.notes.extend(model.too_long.first().map(|&site| {
            format!(
                "the `for` on line {} has more than {MAX_UNROLLED_ROUNDS} rounds, so the check \
                 takes its length as unknown",
                source.line(site)
            )
        }));
        story.notes.extend(
            fault.filter(|fault| source.finds_no_room(fault)).map(|_| {
                "the check lets a `try_send` or a `try_select` fail at any time".to_owned()
            }),
        );
    }
    if let Some(first) = diagnostics.first().filter(|_| gave_up && fault.is_some()) {
        errors.at(
            program.site(first.site).extent,
            "the check gave up on following this network's values, as they give too many states: \
             they may rule out the run in the next error\nhelp: `#[chorex(max_states = N)]` moves \
             the limit; fewer flags and smaller counters need fewer states",
        );
    }
    let stream_at =
        |site| program.site(site).communication().filter(|communication| communication.is_stream);
    let is_unread = fault.is_some_and(|fault| fault.kind == FaultKind::NeverReceived);
    let is_half_a_stream = fault.is_some_and(|fault| {
        let streams =
            fault.culprits.iter().filter_map(|at| stream_at(model.network.node(at.node).site));
        matches!(
            fault.kind,
            FaultKind::ValueMeetsOffer | FaultKind::LabelMeetsReceive | FaultKind::LabelNotOffered
        ) && streams.count() == 1
    });
    if is_half_a_stream
        && let Some(story) = diagnostics.iter_mut().find_map(|first| first.story.as_mut())
    {
        story.notes.push(
            "`send_all` and `recv_all` go together: they stand for a loop that selects `More` \
             before each item, and `Done` at the end"
                .to_owned(),
        );
    }
    let sizes = super::sizes_in_words(module, &model.sizes);
    if let Some(story) = diagnostics.iter_mut().find_map(|first| first.story.as_mut()) {
        story.notes.extend(smaller_than_declared(module, model));
        story.notes.extend((options.mode != module.options.mode).then(|| {
            "this run needs queues, which links have even under `#[chorex(sync)]`".to_owned()
        }));
    }
    for mut diagnostic in diagnostics {
        if let Some(sizes) = &sizes {
            diagnostic.headline = format!("with {sizes}, {}", diagnostic.headline);
        }
        // No edit can add the messages of a meeting one by one.
        if let Some(story) = &mut diagnostic.story {
            story.repairs.retain(|repair| {
                !program.parts.iter().any(|part| repair.contains(&format!("{}(", part.name)))
            });
        }
        let is_streamed = stream_at(diagnostic.site)
            .is_some_and(|communication| communication.operation.is_outgoing());
        if let Some(story) = diagnostic.story.as_mut().filter(|_| is_unread && is_streamed) {
            story.notes.push(
                "a stream must be read to its end: a `recv_all` loop that is left early leaves \
                 the rest unread"
                    .to_owned(),
            );
        }
        errors.at(program.site(diagnostic.site).extent, diagnostic);
    }
}

/// The note for a fault at a size that a family cannot have.
fn smaller_than_declared(module: &Module, model: &Model) -> Option<String> {
    let (family, least) =
        module.definitions.iter().zip(&model.sizes).find_map(|(family, size)| {
            let least = family.replicas?.least();
            size.is_some_and(|size| size < least).then_some((&family.name, least))
        })?;
    Some(format!(
        "with {least} members `{family}` has too many states to search, so it must be safe at \
         every size"
    ))
}

/// The likely cause of the fault comes first: a range that the user may have meant to be counted.
fn unknown_end(end: &UnknownNumber, errors: &mut Errors) {
    let help = end.help().unwrap_or_else(|| {
        "make it a `const` of this module, or tell the peer of each round, as `send_all` and \
         `recv_all` do"
            .to_owned()
    });
    let message = format!(
        "{}, so the check takes this loop to have any number of rounds\nhelp: {help}",
        end.explanation()
    );
    errors.at(end.extent, message);
}

impl RustSource<'_> {
    /// Whether a `try_send` or a `try_select` fails on the way to `fault`.
    fn finds_no_room(&self, fault: &Fault) -> bool {
        let attempts = self.program.holes.iter().filter_map(|hole| match hole {
            Hole::Communication { patience: Patience::None(race), .. } => Some(*race),
            _ => None,
        });
        self.passes_any(fault, &Vec::from_iter(attempts))
    }

    /// Whether links fill up in both directions, after a wait for a message has timed out.
    fn piles_up_late_messages(&self, fault: &Fault) -> bool {
        let timeouts = self.program.holes.iter().filter_map(|hole| match hole {
            Hole::Communication { site, patience: Patience::Until(timeout), .. }
                if !self.program.communication(*site).operation.is_outgoing() =>
            {
                Some(timeout.site)
            }
            Hole::Offer(offer) => Some(offer.timeout.as_ref()?.site),
            Hole::OfferTest { timeout, .. } => Some(timeout.as_ref()?.site),
            _ => None,
        });
        fault.full.len() > 1 && self.passes_any(fault, &Vec::from_iter(timeouts))
    }

    /// Whether the timer of any of `races` wins on the way to `fault`.
    fn passes_any(&self, fault: &Fault, races: &[Site]) -> bool {
        let is_listed = |node| races.contains(&self.model.network.node(node).site);
        fault.run.iter().any(|event| matches!(event, Event::Passed { at } if is_listed(at.node)))
    }

    /// The last part whose players meet on the way to `fault`, if a branch is taken after that.
    fn last_part(&self, fault: &Fault) -> Option<&PartCall> {
        let earlier = fault.run.iter().rev();
        let mut earlier = earlier.skip_while(|event| !matches!(event, Event::Branch { .. }));
        earlier.find_map(|event| match event {
            Event::Message { send, .. } | Event::Taken { send, .. } => {
                self.program.part_at(self.model.network.node(send.node).site)
            }
            _ => None,
        })
    }

    /// Whether the first culprit is held up as it greets its own family at the start of a part.
    fn waits_for_own_family(&self, fault: &Fault) -> bool {
        let site = fault.culprits.first().map(|at| self.model.network.node(at.node).site);
        let step = site.and_then(|site| self.program.template.meetings.get(&site));
        step.and_then(|step| step.greeting.as_ref()).is_some_and(|it| it.own_role == it.peer_role)
    }

    fn movable(&self, site: Site) -> Option<&Movable> {
        self.program.site(site).communication()?.movable.as_ref()
    }
}

impl Source for RustSource<'_> {
    fn dialect(&self) -> Dialect {
        Dialect::Rust
    }

    fn line(&self, site: Site) -> usize {
        self.program.site(site).extent.line()
    }

    /// The statement that moves must share no variable with any that it passes.
    fn may_swap(&self, first: Site, second: Site) -> bool {
        let (Some(earlier), Some(later)) = (self.movable(first), self.movable(second)) else {
            return false;
        };
        let mut passed =
            std::iter::successors(later.previous, |&site| self.movable(site)?.previous);
        let is_offer = self.program.communication(second).operation == Operation::Offer;
        if !(later.previous == Some(first) || !is_offer && passed.any(|site| site == first)) {
            return false;
        }
        // An offer stays, and the other statement moves into its arms, which end its scope.
        let (moving, passed) = match self.program.communication(second).operation {
            Operation::Offer if earlier.declares => return false,
            Operation::Offer => {
                (earlier.mentions.clone(), earlier.mentions.end..later.mentions.start)
            }
            _ => (later.mentions.clone(), earlier.mentions.start..later.mentions.start),
        };
        let (moving, passed) = (&self.program.mentions[moving], &self.program.mentions[passed]);
        let clash = |one: &Mention, other: &Mention| {
            one.name == other.name && !(one.is_constant && other.is_constant)
        };
        !moving.iter().any(|one| passed.iter().any(|other| clash(one, other)))
    }

    fn may_remove(&self, site: Site) -> bool {
        self.movable(site).is_some_and(|statement| statement.is_bare)
    }

    fn quote(&self, site: Site) -> Option<String> {
        Some(self.program.site(site).text.clone())
    }

    fn test(&self, site: Site) -> Test {
        match self.program.site(site).kind {
            _ if self.program.site(site).is_get() => Test::Member,
            SiteKind::Round(_) => Test::Round,
            SiteKind::Pattern => Test::Pattern,
            SiteKind::LocalArm => Test::Arm,
            _ => Test::Condition,
        }
    }

    fn is_editable(&self, site: Site) -> bool {
        !matches!(self.program.site(site).kind, SiteKind::Copy)
            && !self.program.site(site).is_get()
            && self.program.part_at(site).is_none()
            && self
                .program
                .site(site)
                .communication()
                .is_none_or(|communication| !communication.is_stream)
            && self.module.notation == Notation::Network
    }

    fn part(&self, site: Site) -> Option<&str> {
        self.program.part_at(site).map(|part| part.name.as_str())
    }

    fn family(&self, process: ProcessId) -> Option<(String, Range<usize>)> {
        let (definition, member) = self.model.members[process.index()];
        let (size, definition) =
            (self.model.sizes[definition], &self.module.definitions[definition]);
        let first = process.index() - member;
        Some((definition.name.clone(), first..first + definition.replicas.and(size)?))
    }
}
