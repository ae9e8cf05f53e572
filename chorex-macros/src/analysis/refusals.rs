//! Words each reason for which core does not accept a program.

use chorex_core::Options;
use chorex_core::families::Unproved;
use chorex_core::template::{
    IndexFault, MAX_CASES, MAX_NODES, MAX_UNROLLED_ROUNDS, Model, Refusal, Replicas, UnrollError,
};

use super::report;
use crate::lower::program::Program;
use crate::parse::Module;
use crate::tokens::Errors;

pub fn report(
    module: &Module,
    program: &Program,
    options: &Options,
    refusal: Refusal,
    errors: &mut Errors,
) {
    match refusal {
        Refusal::Malformed(faults) => {
            faults.iter().for_each(|fault| malformed(module, program, fault, errors));
        }
        Refusal::Sticks { model, analysis, gave_up } => {
            report::explain(module, program, options, (&model, &analysis), gave_up, errors);
        }
        Refusal::Unproved { outline, unproved, searched } => {
            let site = outline.network.node(unproved.at.node).site;
            errors.at(program.site(site).extent, not_proved(module, &outline, &unproved, searched));
        }
        Refusal::TooManySizes => errors.at(
            module.name.span(),
            format!(
                "the ranges of this module have more than {MAX_CASES} combinations of sizes, and \
                 each would be checked by itself\nhelp: narrow a range, or have the members of \
                 its family talk only to single processes that do not index them"
            ),
        ),
    }
}

fn not_proved(
    module: &Module,
    outline: &Model,
    unproved: &Unproved,
    searched: Option<usize>,
) -> String {
    let families = module.definitions.iter().zip(&outline.sizes).filter(|of| of.1.is_none());
    let (names, sizes): (Vec<String>, Vec<Option<Replicas>>) =
        families.map(|(family, _)| (format!("`{}`", family.name), family.replicas)).unzip();
    let is_open = sizes.contains(&Some(Replicas::Open));
    let (doubt, early, help) = if is_open {
        (
            "a member may join at any time: after a loop, a `broadcast` or a `close`, and after \
             its peers have finished",
            " that all join at the start",
            "if a member waits for a peer that may not know of it, race that wait with the peer's \
             `ended()`",
        )
    } else {
        let is_bounded = sizes.iter().flatten().all(|size| size.most().is_some());
        let help = match is_bounded {
            true => "a smaller family is checked exactly; this one has too many states for that",
            false => {
                "a bounded range, such as `#[replicas(1..=4)]`, is checked exactly at each size"
            }
        };
        ("the proof knows neither the number of members nor their indices", "", help)
    };
    let searched = searched.filter(|&size| size > 0).map_or(String::new(), |size| {
        format!("\nnote: the check found no run that sticks with up to {size} members{early}")
    });
    format!(
        "the check cannot prove this safe for every size of {}: {}\nnote: \
         {doubt}{searched}\nhelp: {help}",
        names.join(" and "),
        unproved.reason
    )
}

fn malformed(module: &Module, program: &Program, error: &UnrollError, errors: &mut Errors) {
    let name_of = |definition: usize| &module.definitions[definition].name;
    match *error {
        UnrollError::TooLarge { definition } => {
            let message = format!(
                "the network has more than {MAX_NODES} steps once its loops are unrolled and its \
                 procedures inlined\nhelp: use a stream (`send_all` and `recv_all`) or a loop \
                 that selects `More` and `Done` in place of a long `for` over a range"
            );
            errors.at(module.definitions[definition].function.sig.ident.span(), message);
        }
        UnrollError::BadIndex { site, ref process, fault } => {
            let family = &module.definitions[program.communication(site).peers.definition];
            let name = &family.name;
            let is_anonymous = module.definitions[program.site(site).definition].replicas.is_some()
                && !process.ends_with(']');
            let problem = match fault {
                // A `usize` that has wrapped is shown as the negative number that it was.
                IndexFault::OutOfRange { index, size } => format!(
                    "this index is {}, but the members of `{name}` are numbered 0 to {}{}",
                    index as i64,
                    size - 1,
                    match family.fixed_size() {
                        Some(_) => String::new(),
                        None => format!(" when there are {size}"),
                    }
                ),
                IndexFault::Itself => format!(
                    "this is `{process}` itself, and a process cannot communicate with \
                     itself\nhelp: leave this member out with a condition on `{name}.index()`"
                ),
                IndexFault::Unknown if is_anonymous => format!(
                    "this index cannot be worked out, as `{process}` may have any size\nhelp: \
                     write `let member = {name}.get(..)`, or give `{process}` a bounded range"
                ),
                IndexFault::Unknown => format!(
                    "this index cannot be worked out: it divides by zero, overflows, or comes \
                     from a loop of more than {MAX_UNROLLED_ROUNDS} rounds"
                ),
            };
            errors.at(program.site(site).extent, format!("in `{process}` {problem}"));
        }
        UnrollError::JoinsAnySizes { site, family } => {
            let (own, peer) = (name_of(program.site(site).definition), name_of(family));
            let whom = if own == peer { "each other".to_owned() } else { format!("`{peer}`") };
            let message = format!(
                "the members of `{own}` cannot talk to {whom}: the proof for every size covers \
                 only members that talk to single processes\nhelp: give `{peer}` a bounded range \
                 such as `#[replicas(2..=16)]`, or pass the message through a single process"
            );
            errors.at(program.site(site).extent, message);
        }
    }
}
