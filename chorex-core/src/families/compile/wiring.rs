//! Numbers the messages and the links, and gives each link its wire.

use super::Compiler;
use crate::NodeId;
use crate::check::automaton::MessageKind;
use crate::families::program::{CELL_HEADER, Link, Message, Port, point};

impl Compiler<'_> {
    pub(super) fn message(&mut self, link: usize, node: NodeId, kind: MessageKind) -> u32 {
        let (written, at) = (self.network.node(node), point(self.process, node));
        *self.message_ids.entry((link, written.site, written.tag, kind)).or_insert_with(|| {
            self.messages.push(Message { link, kind, at, repeated_in: Vec::new() });
            self.messages.len() as u32 - 1
        })
    }

    pub(super) fn link(&mut self, from: usize, to: usize) -> usize {
        if let Some(&link) = self.link_ids.get(&(from, to)) {
            return link;
        }
        let family = [from, to].into_iter().find(|&end| self.processes[end].is_family);
        let wire = match family == Some(to) {
            true => self.port(to, from).incoming,
            false => self.port(from, to).outgoing,
        };
        self.links.push(Link { from, to, wire, family });
        self.link_ids.insert((from, to), self.links.len() - 1);
        self.links.len() - 1
    }

    /// The port of `process` to the single process `peer`.
    fn port(&mut self, process: usize, peer: usize) -> Port {
        let own = &mut self.processes[process];
        if let Some(port) = own.port_to(peer) {
            return port;
        }
        let first = if own.is_family { CELL_HEADER + 2 * own.ports.len() } else { self.core_words };
        let port = Port { peer, outgoing: first, incoming: first + 1 };
        own.ports.push(port);
        if !own.is_family {
            let reverse = Port { peer: process, outgoing: first + 1, incoming: first };
            self.processes[peer].ports.push(reverse);
            self.core_words += 2;
        }
        port
    }
}
