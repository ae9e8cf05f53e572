//! The meetings at which the players of a part come together.
//!
//! A meeting is plain messages between each pair of players, so the searches know nothing of it.
//! The label of the first names the part and all its players. So it gets through only between two
//! that agree on all of that, and their n-th such message belongs to the n-th run of that part.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::Peers;
use crate::choreography::{Choreography, Interaction, Message, Term, TermId};
use crate::{ProcessId, Symbol};

/// What a send or a receive means if it belongs to a meeting.
#[derive(Clone, Debug)]
pub struct MeetingStep {
    /// The name of the part.
    pub part: String,
    /// What the first message between two players says. Later ones say only which part it is.
    pub greeting: Option<Greeting>,
}

/// Who plays which role.
#[derive(Clone, Debug)]
pub struct Greeting {
    /// The role of the process itself.
    pub own_role: String,
    /// The role of its peer.
    pub peer_role: String,
    /// Each further role, and who plays it.
    pub others: Vec<(String, Peers)>,
    /// Whether all players have come once this message has arrived from each of its senders.
    pub is_last: bool,
}

/// The messages of meetings in one model.
#[derive(Clone, Debug, Default)]
pub struct Meetings(pub(super) FxHashMap<Interaction, Appearance>);

/// How a message of a meeting is shown. Each end adds what it knows.
#[derive(Clone, Debug, Default)]
pub(super) struct Appearance {
    pub part: String,
    /// All messages of a meeting are hidden but one, which stands for the whole part.
    pub is_hidden: bool,
    /// The players of each role, by name and as processes.
    pub cast: BTreeMap<String, (String, Vec<ProcessId>)>,
}

/// Such as `handshake(initiator = client, responder = server)`.
pub(super) fn spell_cast<'a>(part: &str, cast: impl Iterator<Item = (&'a str, &'a str)>) -> String {
    let roles = Vec::from_iter(cast.map(|(role, player)| format!("{role} = {player}")));
    format!("{part}({})", roles.join(", "))
}

impl Meetings {
    /// Whether any message belongs to a meeting.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Replaces the messages of each meeting by one step, in which the player that the others came
    /// to selects the part at each of them.
    pub(super) fn fold(&self, choreography: &mut Choreography) {
        if self.is_empty() {
            return;
        }
        for id in (0..choreography.terms().len()).map(TermId::new) {
            let (mut interactions, mut next) = match *choreography.term(id) {
                Term::Interact { interaction, next } => (vec![interaction], next),
                Term::Multicom { ref interactions, next } => (interactions.clone(), next),
                Term::ReceiveLabel { from, to, label, next } => {
                    (vec![Interaction { from, to, message: Message::Label(label) }], next)
                }
                Term::Send { interaction, next } if self.0.contains_key(&interaction) => {
                    *choreography.term_mut(id) = Term::Call { name: None, next };
                    continue;
                }
                _ => continue,
            };
            let met = Vec::from_iter(interactions.extract_if(.., |it| self.0.contains_key(it)));
            for interaction in &met {
                let appearance = &self.0[interaction];
                if !appearance.is_hidden {
                    let step = appearance.step(interaction.to, choreography);
                    next = choreography.add_term(all_at_once(step, next), choreography.site(id));
                }
            }
            if !met.is_empty() {
                *choreography.term_mut(id) = all_at_once(interactions, next);
            }
        }
    }
}

impl Appearance {
    fn step(&self, from: ProcessId, choreography: &mut Choreography) -> Vec<Interaction> {
        let cast = self.cast.iter().map(|(role, (name, _))| (role.as_str(), name.as_str()));
        let label: Symbol =
            choreography.symbols.intern(&format!("run {}", spell_cast(&self.part, cast)));
        choreography.parts.insert(label);
        let players = self.cast.values().flat_map(|(_, players)| players);
        let others = players.filter(|&&player| player != from);
        others.map(|&to| Interaction { from, to, message: Message::Label(label) }).collect()
    }
}

fn all_at_once(interactions: Vec<Interaction>, next: TermId) -> Term {
    match interactions[..] {
        [] => Term::Call { name: None, next },
        [interaction] => Term::Interact { interaction, next },
        _ => Term::Multicom { interactions, next },
    }
}
