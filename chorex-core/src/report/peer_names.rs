//! What advice calls a peer: `w`, and not `worker[1]`, where the source holds that member as `w`.

use super::wording::Wording;
use crate::ProcessId;
use crate::check::Point;

impl Wording<'_> {
    /// The name of `peer` in code that is written beside `near`, without backticks. It is that of
    /// the nearest communication with just that peer.
    pub(super) fn peer_name(&self, near: Point, peer: ProcessId) -> String {
        let held = self.source.family(peer).and_then(|(family, _)| {
            let line = |node| self.source.line(self.site(node));
            let mut nodes = self.nodes_of(near.process);
            nodes.retain(|&node| self.behaviour(node).peer() == Some(peer));
            nodes.sort_by_key(|&node| (node != near.node, line(node).abs_diff(line(near.node))));
            let mut calls = nodes.into_iter().filter_map(|node| self.source.quote(self.site(node)));
            let on_family = format!("{family}.");
            let call = calls.find(|call| !call.starts_with(&on_family))?;
            self.dialect.held_name(&call).map(str::to_owned)
        });
        held.unwrap_or_else(|| self.network.name(peer).to_owned())
    }

    /// The name under which the communication `at` knows its peer.
    pub(super) fn own_peer_name(&self, at: Point) -> String {
        self.behaviour(at.node).peer().map(|peer| self.peer_name(at, peer)).unwrap_or_default()
    }
}
