//! The frames that open a connection: the hellos, the sizes of families, and a member's welcome.

use std::mem;
use std::sync::Arc;
use std::time::Duration;

use super::{Peer, Phase, State, heartbeat_period};
use crate::error::ErrorKind;
use crate::transport::{Conduit, Early};
use crate::wire::codec::Format;
use crate::wire::fault::Fault;
use crate::wire::frame::{Encoder, Frame, Hello, printable};
use crate::wire::framed::Framed;
use crate::wire::neighbour::{Me, Name, Neighbour};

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

/// What a hello says of its sender's settings.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Terms {
    silence_millis: u64,
    max_message_bytes: u32,
    /// The last format that it reads.
    reads: Format,
}

/// The bytes up to the end of each hello. The next run between the two need not work them out.
#[derive(Default)]
pub(super) struct Openings {
    own: Vec<u8>,
    /// The peer's in the last run, which matched.
    known: Option<(Vec<u8>, Terms)>,
}

impl Me {
    fn terms(&self) -> Terms {
        Terms {
            silence_millis: self.limits.silence_timeout.as_millis().try_into().unwrap_or(u64::MAX),
            max_message_bytes: self.limits.max_message_bytes,
            reads: Format::BEST,
        }
    }

    fn opening(&self, from: &Name, to: &Name, terms: Terms) -> Vec<u8> {
        let Terms { silence_millis, max_message_bytes, reads } = terms;
        let (protocol, fingerprint) = (self.protocol.name, self.fingerprint);
        let (from, to) = (&*from.text(), &*to.text());
        let hello =
            Hello { protocol, fingerprint, from, to, silence_millis, max_message_bytes, reads };
        Encoder::opening(hello)
    }
}

impl Peer {
    pub(in crate::wire) fn attach(&mut self, conduit: Box<dyn Conduit>, early: Early) {
        let Self { framed, state, openings, buffers } = self;
        let Neighbour { me, name, outbox, .. } = &*state.neighbour;
        if openings.own.is_empty() {
            openings.own = me.opening(&me.name, name, me.terms());
        }
        let framed = framed.insert(Framed::new(conduit, &openings.own, mem::take(buffers)));
        if me.protocol.has_ranges() {
            let sizes = me.ranged_families().flat_map(|(_, size)| (size as u32).to_le_bytes());
            framed.queue(Frame::Sizes(&Vec::from_iter(sizes)));
        }
        if let Early::Process(terms) = early {
            state.trusted = Some(terms);
            if terms.reads < Format::of(me.limits.encoding) {
                outbox.lock().buffer.format = terms.reads;
            }
        }
    }

    /// Forgets a run that has ended, unless something still has a hold on its links.
    pub(in crate::wire) fn renew(&mut self) -> Option<()> {
        Arc::get_mut(&mut self.state.neighbour)?.renew();
        let (Neighbour { me, name, .. }, known) =
            (&*self.state.neighbour, &mut self.openings.known);
        if let Some(terms) = self.state.terms
            && known.as_ref().is_none_or(|&(_, known)| known != terms)
        {
            *known = Some((me.opening(name, &me.name, terms), terms));
        }
        self.state.renew();
        Some(())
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
    /// Takes the peer's hello, if it is byte for byte the one that matched in the last run.
    pub(super) fn recognise(
        &mut self,
        framed: &mut Framed,
        openings: &Openings,
    ) -> Result<(), Fault> {
        if let Some((opening, terms)) = &openings.known
            && framed.take_opening(opening)
        {
            self.accept_terms(*terms)?;
            self.go_on_from(Awaited::Hello);
        }
        Ok(())
    }

    /// The time between heartbeats that both ends' silence timeouts allow.
    pub(super) fn period(&self) -> Duration {
        let theirs = self.terms.or(self.trusted).map_or(u64::MAX, |terms| terms.silence_millis);
        heartbeat_period(
            self.neighbour.me.limits.silence_timeout.min(Duration::from_millis(theirs)),
        )
    }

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
        self.go_on_from(awaited);
        Ok(())
    }

    fn go_on_from(&mut self, awaited: Awaited) {
        let Neighbour { me, name, .. } = &*self.neighbour;
        self.phase = match awaited {
            Awaited::Hello if me.protocol.has_ranges() => Phase::Greeting(Awaited::Sizes),
            Awaited::Welcome => Phase::Open,
            _ if name.is_of_open_family() => Phase::Greeting(Awaited::Decision),
            _ if me.name.is_of_open_family() => Phase::Greeting(Awaited::Welcome),
            _ => Phase::Open,
        };
    }

    fn accept_hello(&mut self, hello: Hello<'_>) -> Result<(), Fault> {
        let neighbour = &self.neighbour;
        let Me { protocol, name: me, fingerprint, .. } = &*neighbour.me;
        if (hello.protocol, hello.fingerprint) != (protocol.name, *fingerprint) {
            let theirs = format!("`{}` ({:016x})", printable(hello.protocol), hello.fingerprint);
            let ours = format!("`{}` ({fingerprint:016x})", protocol.name);
            let predicate = format_args!("runs protocol {theirs}, but `{me}` runs {ours}");
            return Err(neighbour.fault(ErrorKind::Mismatch, predicate));
        } else if hello.from != neighbour.name.text() || hello.to != me.text() {
            let (from, to) = (printable(hello.from), printable(hello.to));
            let predicate =
                format_args!("is not on its connection to `{me}`: `{from}` is, calling `{to}`");
            return Err(neighbour.fault(ErrorKind::Mismatch, predicate));
        }
        let Hello { silence_millis, max_message_bytes, reads, .. } = hello;
        self.accept_terms(Terms { silence_millis, max_message_bytes, reads })
    }

    fn accept_terms(&mut self, terms: Terms) -> Result<(), Fault> {
        let neighbour @ Neighbour { me, outbox, .. } = &*self.neighbour;
        let mut outbox = outbox.lock();
        if self.trusted.is_some() && outbox.buffer.format > terms.reads {
            let predicate = format_args!(
                "has taken the run in place of another copy, but cannot read the encoding that \
                 `{}` has begun to use",
                me.name
            );
            return Err(neighbour.fault(ErrorKind::Mismatch, predicate));
        }
        outbox.buffer.format = terms.reads.min(Format::of(me.limits.encoding));
        // A peer that may fail enforces its own limit, so that a low one fails only that peer.
        if !neighbour.may_fail() {
            outbox.limit = outbox.limit.min(terms.max_message_bytes as usize);
        }
        self.terms = Some(terms);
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
