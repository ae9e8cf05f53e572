//! How advice is spelled in Rust, and for a `.sp` file and the command.
//!
//! This is the only file of the crate that holds any syntax of the macros. It writes short pieces
//! of Rust as text for error messages. Nothing in the crate parses Rust.

use super::Test;

/// The language that a network was written in, and that advice is given in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Dialect {
    /// The `network!` macro.
    Rust,
    /// A `.sp` file, checked by the command.
    Sp,
}

/// Each piece of code is returned between backticks.
impl Dialect {
    fn code(self, rust: &str, sp: &str) -> String {
        match self {
            Self::Rust => format!("`{rust}`"),
            Self::Sp => format!("`{sp}`"),
        }
    }

    /// With `is_family`, `peer` is a family, and each member is sent to.
    pub(super) fn send(self, peer: &str, is_family: bool) -> String {
        let method = if is_family { "broadcast" } else { "send" };
        self.code(&format!("{peer}.{method}(..)"), &format!("{peer}!<..>"))
    }

    pub(super) fn receive(self, peer: &str, is_family: bool) -> String {
        let method = if is_family { "gather" } else { "recv" };
        self.code(&format!("{peer}.{method}::<T>()"), &format!("{peer}?"))
    }

    pub(super) fn select(self, peer: &str, label: &str) -> String {
        self.code(&format!("{peer}.select({label})"), &format!("{peer}+{label}"))
    }

    /// An offer without its arms.
    pub(super) fn offer(self, peer: &str) -> String {
        self.code(&format!("match {peer}.offer()"), &format!("{peer}&{{..}}"))
    }

    /// An offer with one arm, which goes straight on.
    pub(super) fn offer_of(self, peer: &str, label: &str) -> String {
        let rust = format!("match {peer}.offer() {{ {label} => {{}} }}");
        self.code(&rust, &format!("{peer}&{{{label}: ..}}"))
    }

    pub(super) fn service(self, process: &str) -> String {
        self.code("#[service]", &format!("--service {process}"))
    }

    pub(super) fn sync(self) -> String {
        self.code("#[chorex(sync)]", "--sync")
    }

    pub(super) fn max_in_flight(self, limit: &str) -> String {
        let rust = format!("#[chorex(max_in_flight = {limit})]");
        self.code(&rust, &format!("--max-in-flight {limit}"))
    }

    pub(super) fn max_states(self) -> String {
        self.code("#[chorex(max_states = N)]", "--max-states N")
    }

    /// A race without its arms, and without backticks.
    pub(super) fn race(self) -> &'static str {
        match self {
            Self::Rust => "select!",
            Self::Sp => "race {..}",
        }
    }

    pub(super) fn counting_on_events(self) -> &'static str {
        match self {
            Self::Rust => "`chorex::eventually(..)` counts on a future that surely finishes",
            Self::Sp => "`timeout` in place of `event` counts on it",
        }
    }

    pub(super) fn close(self, peer: &str) -> String {
        self.code(&format!("{peer}.close()"), &format!("close {peer}"))
    }

    /// The head of an arm for the end of `peer`.
    pub(super) fn ended(self, peer: &str) -> String {
        self.code(&format!("_ = {peer}.ended()"), &format!("ended {peer}"))
    }

    /// A whole arm for the end of `peer`, without backticks.
    pub(super) fn ended_arm(self, peer: &str) -> String {
        match self {
            Self::Rust => format!("_ = {peer}.ended() => ..,"),
            Self::Sp => format!("| ended {peer}; .."),
        }
    }

    /// The variable that `call` is made on: `w` for `w.send(1)`, and none for `worker[0].send(1)`.
    pub(super) fn held_name(self, call: &str) -> Option<&str> {
        let (name, _) = call.split_once('.').filter(|_| self == Self::Rust)?;
        name.chars().all(|each| each.is_alphanumeric() || "_#".contains(each)).then_some(name)
    }

    /// The peer and the method of a receive as it is written: `w` and `recv` for `w.recv::<T>()`.
    pub(super) fn split_receive(self, call: &str) -> Option<(&str, &str)> {
        let split = |method| {
            let starts = ["(", "::"].map(|after| call.rfind(&format!(".{method}{after}")));
            Some((starts.into_iter().max()??, method))
        };
        let methods = ["recv", "offer", "gather", "recv_all"].into_iter();
        let (start, method) = methods.filter_map(split).max().filter(|_| self == Self::Rust)?;
        Some((&call[..start], method))
    }

    /// The advice to race the receive `call` against the end of `peer`.
    pub(super) fn receive_or_end(self, call: &str, peer: &str, is_offer: bool) -> String {
        const BOTH: &str = "wait for its end too";
        if self == Self::Sp {
            let rest = if is_offer { "" } else { "; .." };
            return format!("{BOTH}:\nrace {{ {call}{rest} {} }}", self.ended_arm(peer));
        }
        let select = |pattern: &str, call: &str, peer: &str| {
            let ended = self.ended_arm(peer);
            format!("tokio::select! {{\n    {pattern} = {call} => ..,\n    {ended}\n}}")
        };
        match self.split_receive(call) {
            Some((_, "gather")) => {
                let call = format!("member.recv{}", &call[peer.len() + ".gather".len()..]);
                let select = select("value", &call, "member").replace('\n', "\n    ");
                format!(
                    "receive from each member, and {BOTH}:\n\
                     for member in {peer}.iter() {{\n    {select}\n}}"
                )
            }
            Some((_, "recv_all")) => format!(
                "a stream cannot tell of a failure: send each item with a label, and {BOTH}:\n{}",
                select("Label(item)", &format!("{peer}.offer()"), peer)
            ),
            _ if is_offer => {
                format!("{BOTH}, with an arm for each label:\n{}", select("Label(..)", call, peer))
            }
            _ => format!("{BOTH}:\n{}", select("value", call, peer)),
        }
    }

    /// What stands for a send that is given up when its link is full.
    pub(super) fn try_send(self, peer: &str, is_label: bool) -> String {
        match is_label {
            true => self.code(
                &format!("{peer}.try_select(..)"),
                &format!("race {{ {peer}+.. | timeout }}"),
            ),
            false => self.code(
                &format!("{peer}.try_send(..)"),
                &format!("race {{ {peer}!<..> | timeout }}"),
            ),
        }
    }

    /// How to turn an event into an arm that is counted on.
    pub(super) fn eventually(self) -> &'static str {
        match self {
            Self::Rust => "wrap it in `chorex::eventually(..)`",
            Self::Sp => "write `timeout` in its place",
        }
    }

    /// The verb for ending a process, as in "return" or "stop".
    pub(super) fn finish(self) -> &'static str {
        match self {
            Self::Rust => "return",
            Self::Sp => "stop",
        }
    }

    /// The sending and the receiving end of a stream, if the dialect has streams.
    pub(super) fn stream(self, sender: &str, receiver: &str) -> Option<[String; 2]> {
        match self {
            Self::Rust => Some([
                format!("`{receiver}.send_all(items)`"),
                format!("`for item in {sender}.recv_all::<T>()`"),
            ]),
            Self::Sp => None,
        }
    }

    /// Whether each received value gets a variable of its own. Then a receive can always go before
    /// an earlier send. In a `.sp` file it would overwrite the one memory cell.
    pub(super) fn has_variables(self) -> bool {
        match self {
            Self::Rust => true,
            Self::Sp => false,
        }
    }

    /// The head of a conditional, given the text that the network holds for it.
    pub(super) fn condition(self, test: Test, text: &str) -> String {
        match test {
            Test::Round => format!("`for {text}`"),
            Test::Condition | Test::Pattern | Test::Arm | Test::Member => format!("`{text}`"),
        }
    }
}
