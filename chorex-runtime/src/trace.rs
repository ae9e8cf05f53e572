//! Spans and events for the `tracing` feature, and for the history of a simulation. Without those
//! they compile to nothing.

pub(crate) use imp::Span;

use crate::link::Endpoint;

/// The owner of `endpoint` completes the communication at `site`.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(crate) fn communication(endpoint: &Endpoint, site: u32) {
    imp::communication(endpoint, site);
    #[cfg(feature = "simulation")]
    if let Some(ledger) = &endpoint.run.ledger {
        ledger.add(endpoint, site);
    }
}

/// The owner of `endpoint` closes its link.
pub(crate) fn closing(endpoint: &Endpoint, site: u32) {
    communication(endpoint, site);
    #[cfg(feature = "simulation")]
    endpoint.run.record_close(endpoint.owner, endpoint.peer, site);
}

/// The owner of `endpoint` learns that the peer has ended.
#[cfg_attr(not(feature = "simulation"), expect(unused_variables))]
pub(crate) fn ending(endpoint: &Endpoint, has_failed: bool, site: u32) {
    communication(endpoint, site);
    #[cfg(feature = "simulation")]
    endpoint.run.record_end_seen(endpoint.owner, endpoint.peer, has_failed, site);
}

/// An arm of a race that is not a communication.
#[derive(Clone, Copy, Debug)]
pub(crate) enum LocalArm {
    Timeout,
    Timer,
    Event,
}

/// The race at `site` finds `arm` ready.
#[inline]
#[cfg_attr(not(feature = "simulation"), expect(unused_variables))]
pub(crate) fn winning(arm: LocalArm, site: u32) {
    #[cfg(feature = "simulation")]
    crate::simulation::World::record_win(site, arm);
}

#[cfg(feature = "tracing")]
mod imp {
    use crate::link::Endpoint;
    use crate::protocol::ProcessId;
    use crate::run::RunState;

    #[derive(Debug)]
    pub(crate) struct Span(tracing::Span);

    impl Span {
        pub(crate) fn new(run: &RunState, process: ProcessId) -> Self {
            let protocol = run.protocol.name;
            Self(tracing::info_span!(
                target: "chorex", "process", protocol, process = run.name(process)
            ))
        }

        #[inline]
        pub(crate) fn in_scope<T>(&self, work: impl FnOnce() -> T) -> T {
            self.0.in_scope(work)
        }
    }

    #[inline]
    pub(super) fn communication(endpoint: &Endpoint, site: u32) {
        if tracing::level_filters::LevelFilter::current() >= tracing::Level::DEBUG {
            record(endpoint, site);
        }
    }

    #[cold]
    fn record(endpoint: &Endpoint, site: u32) {
        let site = endpoint.run.protocol.site(site);
        tracing::debug!(
            target: "chorex",
            peer = endpoint.run.name(endpoint.peer),
            file = site.file,
            line = site.line,
            "{}",
            site.operation
        );
    }
}

#[cfg(not(feature = "tracing"))]
mod imp {
    use crate::link::Endpoint;
    use crate::protocol::ProcessId;
    use crate::run::RunState;

    #[derive(Debug)]
    pub(crate) struct Span;

    impl Span {
        pub(crate) fn new(_: &RunState, _: ProcessId) -> Self {
            Self
        }

        #[inline]
        pub(crate) fn in_scope<T>(&self, work: impl FnOnce() -> T) -> T {
            work()
        }
    }

    #[inline]
    pub(super) fn communication(_: &Endpoint, _: u32) {}
}
