//! Spans and events for the `tracing` feature. Without it they compile to nothing.

pub(crate) use imp::{Span, communication};

#[cfg(feature = "tracing")]
mod imp {
    use crate::board::Board;
    use crate::link::Line;
    use crate::protocol::ProcessId;

    #[derive(Debug)]
    pub(crate) struct Span(tracing::Span);

    impl Span {
        pub(crate) fn new(board: &Board, process: ProcessId) -> Self {
            let protocol = board.protocol.name;
            Self(tracing::info_span!(
                target: "chorex", "process", protocol, process = board.name(process)
            ))
        }

        #[inline]
        pub(crate) fn in_scope<T>(&self, work: impl FnOnce() -> T) -> T {
            self.0.in_scope(work)
        }
    }

    #[inline]
    pub(crate) fn communication(line: &Line, site: u32) {
        if tracing::level_filters::LevelFilter::current() >= tracing::Level::DEBUG {
            record(line, site);
        }
    }

    #[cold]
    fn record(line: &Line, site: u32) {
        let site = line.board.protocol.site(site);
        tracing::debug!(
            target: "chorex",
            peer = line.board.name(line.peer),
            file = site.file,
            line = site.line,
            "{}",
            site.operation
        );
    }
}

#[cfg(not(feature = "tracing"))]
mod imp {
    use crate::board::Board;
    use crate::link::Line;
    use crate::protocol::ProcessId;

    #[derive(Debug)]
    pub(crate) struct Span;

    impl Span {
        pub(crate) fn new(_: &Board, _: ProcessId) -> Self {
            Self
        }

        #[inline]
        pub(crate) fn in_scope<T>(&self, work: impl FnOnce() -> T) -> T {
            work()
        }
    }

    #[inline]
    pub(crate) fn communication(_: &Line, _: u32) {}
}
