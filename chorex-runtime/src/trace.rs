//! Spans and events for the `tracing` feature. Without it they compile to nothing.

pub(crate) use imp::{Span, communication};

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
    pub(crate) fn communication(endpoint: &Endpoint, site: u32) {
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
    pub(crate) fn communication(_: &Endpoint, _: u32) {}
}
