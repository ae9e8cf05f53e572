//! The frames that open a connection: the hellos, the sizes of families, and a member's welcome.

use std::time::Duration;

use super::{Peer, Phase, State, heartbeat_period};
use crate::error::ErrorKind;
use crate::lock::lock;
use crate::transport::Connection;
use crate::wire::codec::Format;
use crate::wire::fault::Fault;
use crate::wire::frame::{Frame, Hello, printable};
use crate::wire::framed::Framed;
use crate::wire::neighbour::{Me, Neighbour};

/// What has to come next for a connection to open.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Awaited {
    Hello,
    Sizes,
    /// This process's decision on whether the caller may join its open family.
    Decision,
    /// The peer's decision on whether this process may join.
    Welcome,
}

/// What follows from a peer's hello.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Terms {
    /// The last format that it reads.
    reads: Format,
    /// The time between heartbeats that it needs.
    period: Duration,
}

impl Peer {
    pub(in crate::wire) fn attach(&mut self, connection: Box<dyn Connection>) {
        let Neighbour { me, name, .. } = &*self.state.neighbour;
        let framed = self.framed.insert(Framed::new(connection));
        framed.queue(Frame::Hello(Hello {
            protocol: me.protocol.name,
            fingerprint: me.protocol.full_fingerprint(),
            from: &me.name.text(),
            to: &name.text(),
            silence_millis: me.limits.silence_timeout.as_millis().try_into().unwrap_or(u64::MAX),
            max_message_bytes: me.limits.max_message_bytes,
            reads: Format::BEST,
        }));
        let sizes = me.ranged_families().flat_map(|(_, size)| (size as u32).to_le_bytes());
        if let sizes @ [_, ..] = &sizes.collect::<Vec<_>>()[..] {
            framed.queue(Frame::Sizes(sizes));
        }
    }

    pub(in crate::wire) fn trust(&mut self, terms: Terms) {
        self.state.neighbour.set_readable_format(terms.reads);
        self.state.period = self.state.period.min(terms.period);
        self.state.is_early = true;
    }

    pub(in crate::wire) fn terms(&self) -> Option<Terms> {
        self.state.terms
    }

    /// Whether it has shown that it runs this protocol, and waits to be admitted.
    pub(in crate::wire) fn awaits_decision(&self) -> bool {
        self.state.phase == Phase::Greeting(Awaited::Decision)
    }

    /// Makes a caller that awaits the decision a member.
    pub(in crate::wire) fn welcome(&mut self, index: usize) {
        self.state.neighbour.name.member.get_or_init(|| index);
        self.framed.iter_mut().for_each(|it| it.queue(Frame::Welcome { index: index as u64 }));
        (self.state.phase, self.state.quiet) = (Phase::Open, Duration::ZERO);
    }
}

impl State {
    pub(super) fn greet(&mut self, awaited: Awaited, frame: Frame<'_>) -> Result<(), Fault> {
        match (awaited, frame) {
            (Awaited::Hello, Frame::Hello(hello)) => self.accept_hello(hello)?,
            (Awaited::Sizes, Frame::Sizes(sizes)) => self.compare_sizes(sizes)?,
            (Awaited::Welcome, Frame::Welcome { index }) => {
                let too_high = |_| self.neighbour.violation("it gave an index that is too high");
                let index = usize::try_from(index).map_err(too_high)?;
                self.neighbour.me.name.member.get_or_init(|| index);
            }
            _ => return Err(self.neighbour.violation("its hello was out of place")),
        }
        let Neighbour { me, name, .. } = &*self.neighbour;
        self.phase = match awaited {
            Awaited::Hello if me.ranged_families().next().is_some() => {
                Phase::Greeting(Awaited::Sizes)
            }
            Awaited::Welcome => Phase::Open,
            _ if name.is_of_open_family() => Phase::Greeting(Awaited::Decision),
            _ if me.name.is_of_open_family() => Phase::Greeting(Awaited::Welcome),
            _ => Phase::Open,
        };
        Ok(())
    }

    fn accept_hello(&mut self, hello: Hello<'_>) -> Result<(), Fault> {
        let neighbour = &self.neighbour;
        let Me { protocol, name: me, limits, .. } = &*neighbour.me;
        let fingerprint = protocol.full_fingerprint();
        if (hello.protocol, hello.fingerprint) != (protocol.name, fingerprint) {
            let theirs = format!("`{}` ({:016x})", printable(hello.protocol), hello.fingerprint);
            let ours = format!("`{}` ({fingerprint:016x})", protocol.name);
            let predicate = format_args!("runs protocol {theirs}, but `{me}` runs {ours}");
            return Err(neighbour.fault(ErrorKind::Mismatch, predicate));
        } else if hello.from != neighbour.name.text() || hello.to != me.text() {
            let (from, to) = (printable(hello.from), printable(hello.to));
            let predicate =
                format_args!("is not on its connection to `{me}`: `{from}` is, calling `{to}`");
            return Err(neighbour.fault(ErrorKind::Mismatch, predicate));
        } else if self.is_early && lock(&neighbour.outbox).buffer.format > hello.reads {
            let predicate = format_args!(
                "has taken the run in place of another copy, but cannot read the encoding that \
                 `{me}` has begun to use"
            );
            return Err(neighbour.fault(ErrorKind::Mismatch, predicate));
        }
        neighbour.set_readable_format(hello.reads);
        // A peer that may fail enforces its own limit, so that a low one fails only that peer.
        if !neighbour.may_fail() {
            let mut outbox = lock(&neighbour.outbox);
            outbox.limit = outbox.limit.min(hello.max_message_bytes as usize);
        }
        let period = heartbeat_period(Duration::from_millis(hello.silence_millis));
        self.period = period.min(heartbeat_period(limits.silence_timeout));
        self.terms = Some(Terms { reads: hello.reads, period });
        Ok(())
    }

    fn compare_sizes(&self, sizes: &[u8]) -> Result<(), Fault> {
        let (me, (sizes, rest)) = (&self.neighbour.me, sizes.as_chunks());
        if !rest.is_empty() || sizes.len() != me.ranged_families().count() {
            return Err(self.neighbour.violation("it gave the sizes of other families"));
        }
        let theirs = sizes.iter().map(|&size| u32::from_le_bytes(size) as usize);
        match me.ranged_families().zip(theirs).find(|&((_, ours), theirs)| ours != theirs) {
            None => Ok(()),
            Some(((family, ours), theirs)) => Err(self.neighbour.fault(
                ErrorKind::Mismatch,
                format_args!(
                    "is set up for {theirs} replicas of `{family}`, but `{}` for {ours}",
                    me.name
                ),
            )),
        }
    }
}
