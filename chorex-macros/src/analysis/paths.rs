//! The orders in which each process can communicate, to which its stand-in is held.
//!
//! Unlike a monitor they know no values, since a script's values are its own.

use chorex_core::network::Behaviour;
use chorex_core::sequences::{Granularity, Sequences};
use chorex_core::template::{Accepted, Audience, FamilyStep, Model};
use chorex_core::{NodeId, Site, Symbol};

use super::Lanes;
use crate::lower::program::Program;
use crate::parse::Module;
use crate::tokens::Errors;

/// For one definition: by combination of sizes, and then by member.
pub type Paths = Vec<Vec<Sequences<Action>>>;

/// The runtime has types of the same names, which say what each variant means.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Action {
    Silent,
    Close { site: Site, whom: Whom },
    Bind(usize),
    Step { site: Site, whom: Whom, variant: usize },
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Whom {
    Member(usize),
    Held(usize),
    Each,
}

pub fn paths(
    module: &Module,
    program: &Program,
    accepted: &Accepted,
    lanes: &Lanes,
    errors: &mut Errors,
) -> Vec<Paths> {
    let Some(option) = module.stand_ins else { return Vec::new() };
    let paths = module.definitions.iter().enumerate().map(|(index, definition)| {
        let paths = Paths::from_iter(accepted.cases.iter().map(|case| {
            let model = case.conduct();
            let members =
                model.network.process_ids().filter(|it| model.members[it.index()].0 == index);
            let action = |node, label| action(program, lanes, model, node, label);
            let granularity = Granularity::WholeOperation;
            members.map(|it| Sequences::of(&model.network, it, granularity, action)).collect()
        }));
        if paths.iter().flatten().any(|automaton| !automaton.is_complete) {
            let message = format!(
                "`{}` can communicate in too many orders for a stand-in to be held to them\n\
                 help: remove `stand_ins`, and test with the real processes",
                definition.name
            );
            errors.at(option, message);
        }
        paths
    });
    paths.collect()
}

fn action(
    program: &Program,
    lanes: &Lanes,
    model: &Model,
    id: NodeId,
    label: Option<Symbol>,
) -> Option<Action> {
    let (node, step) = (model.network.node(id), model.family_steps.get(&id));
    let site = node.site;
    match (&node.behaviour, step) {
        (Behaviour::Race { .. }, _) => return None,
        (_, Some(FamilyStep::Next(held) | FamilyStep::Visit(held, _) | FamilyStep::Pick(held))) => {
            return Some(Action::Bind(held.index()));
        }
        (_, Some(FamilyStep::NoNext | FamilyStep::Tour(_) | FamilyStep::TourEnd(..)))
        | (Behaviour::Ended { .. } | Behaviour::EndedAs { .. } | Behaviour::Peek { .. }, _) => {
            return Some(Action::Silent);
        }
        _ => {}
    }
    let whom = match program.communication(site).peers.audience {
        Audience::Only => Whom::Member(0),
        Audience::Member(_) => Whom::Member(model.members[node.behaviour.peer()?.index()].1),
        Audience::Held(holder) => Whom::Held(holder.index()),
        Audience::All | Audience::Scattered => Whom::Each,
    };
    if let Behaviour::Close { .. } = node.behaviour {
        return Some(Action::Close { site, whom });
    }
    let end = lanes.end(site, model.written_label(label)).filter(|end| end.is_used)?;
    Some(Action::Step { site, whom, variant: end.variant? })
}
