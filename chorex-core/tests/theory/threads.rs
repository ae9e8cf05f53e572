//! Every public type can be sent to another thread, and shared with one.

use chorex_core::{
    check, choreography, equivalence, extraction, network, notation, projection, report, semantics,
    symbols,
};

macro_rules! assert_send_and_sync {
    ($($module:ident::{$($name:ident),*})*) => {
        const fn holds<T: Send + Sync>() {}
        $($(const _: () = holds::<$module::$name>();)*)*
    };
}

assert_send_and_sync! {
    chorex_core::{ExprId, NodeId, ProcessId, Site, Symbol}
    check::{Analysis, End, Event, Fault, FaultKind, Link, Mode, Options, Point, Traffic, Verdict}
    choreography::{Choreography, Interaction, Leftover, Message, Term, TermId}
    equivalence::{Comparison, Difference, Side, System}
    extraction::{Edge, Extraction, Graph, Order, State}
    network::{Behaviour, Network, Node, Process}
    notation::{Notation, Spans, SyntaxError}
    projection::{Conflict, Unprojectable}
    report::{Diagnostic, Dialect, Story, Test}
    semantics::{Ending, EvalError, Execution, Payload, Step, Transfer, Value}
    symbols::{Expr, Operator, Symbols}
}
