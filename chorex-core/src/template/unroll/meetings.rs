//! The messages of a meeting, as selections whose labels name the players.

use std::collections::BTreeMap;

use super::{State, Unroller};
use crate::choreography::{Interaction, Message};
use crate::network::Behaviour;
use crate::template::meetings::spell_cast;
use crate::template::{Audience, Greeting, InstructionId, Meaning, MeetingStep, Peers};
use crate::{ProcessId, Site, Symbol};

/// Who plays a role, by name and as processes.
type Players = (String, Vec<ProcessId>);

impl Unroller<'_> {
    /// The send or the receive at `site`, which is `step` of a meeting.
    pub(super) fn meet(
        &mut self,
        state: State,
        (site, step): (Site, &MeetingStep),
        (peers, is_send): (&Peers, bool),
        next: InstructionId,
    ) -> Behaviour {
        let Some(label) = self.meeting_label(state, (site, step), (peers, is_send)) else {
            return Behaviour::Fail;
        };
        self.with_each(state, next, site, peers, |_, peer, next| match is_send {
            true => Behaviour::Select { to: peer, label, next },
            false => Behaviour::Offer { from: peer, arms: vec![(label, next)] },
        })
    }

    /// `None` after an error.
    fn meeting_label(
        &mut self,
        state: State,
        (site, MeetingStep { part, greeting }): (Site, &MeetingStep),
        (peers, is_send): (&Peers, bool),
    ) -> Option<Symbol> {
        let partners = self.players(state, site, peers)?;
        let mut cast = BTreeMap::new();
        let mut text = format!("{part}(..)");
        if let Some(Greeting { own_role, peer_role, others, .. }) = greeting {
            for (role, players) in others {
                cast.insert(role.clone(), self.players(state, site, players)?);
            }
            // The link says which members these two are. Neither knows if its whole family plays.
            let name = |definition: usize| self.template.definitions[definition].name.as_str();
            let pair = [(own_role, self.definition(state)), (peer_role, peers.definition)];
            let mut names = BTreeMap::from_iter(pair.map(|(role, of)| (role.as_str(), name(of))));
            names.extend(cast.iter().map(|(role, (name, _))| (role.as_str(), name.as_str())));
            text = spell_cast(part, names.into_iter());
            cast.insert(peer_role.clone(), partners.clone());
        }
        let label = self.model.network.symbols.intern(&text);
        self.model.meanings.insert(label, Meaning { label: None, value: None });

        let is_shown = greeting.as_ref().is_some_and(|greeting| greeting.is_last);
        let own = state.process;
        if let Some((_, siblings)) = greeting.as_ref().and_then(|it| cast.get_mut(&it.own_role)) {
            siblings.push(own);
            siblings.sort_unstable();
        }
        // Of a family's messages, that from its last member to the other's first is shown.
        let shown = if is_send { partners.1.first() } else { partners.1.last() };
        let is_among_siblings = greeting.as_ref().is_some_and(|it| it.own_role == it.peer_role);
        for &peer in &partners.1 {
            let (from, to) = if is_send { (own, peer) } else { (peer, own) };
            let interaction = Interaction { from, to, message: Message::Label(label) };
            let appearance = self.model.meetings.0.entry(interaction).or_default();
            appearance.is_hidden |=
                !is_shown || Some(&peer) != shown || is_among_siblings && from < to;
            if !appearance.is_hidden {
                appearance.part.clone_from(part);
                appearance.cast.extend(cast.clone());
            }
        }
        Some(label)
    }

    fn players(&mut self, state: State, site: Site, peers: &Peers) -> Option<Players> {
        let processes = Vec::from_iter(self.processes(state, site, peers)?);
        let (network, family) = (&self.model.network, &self.template.definitions[peers.definition]);
        let name = match peers.audience {
            Audience::All | Audience::Scattered => family.name.clone(),
            // Two holders may have different members, so no label of another may equal this.
            Audience::Held(_) if self.representative(peers.definition).is_some() => {
                format!("{}[held by {}]", family.name, network.name(state.process))
            }
            _ => network.name(*processes.first()?).to_owned(),
        };
        Some((name, processes))
    }
}
