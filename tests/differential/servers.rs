//! A random server with races, a family, parts and failures. If it compiles, then under no seed of
//! a simulation may it hang or fail.
//!
//! The hub and a worker follow one random conversation, from which a statement is sometimes left
//! out. So the simulation holds the check to its word, and the check holds the simulation to it.

use crate::draws::Draws;
use crate::harness::{Case, Verdict};

#[derive(Clone, Copy, PartialEq)]
enum Side {
    Hub,
    Worker,
}

/// A step of the conversation, which the given side starts.
enum Step {
    Value(Side),
    /// Its receiver times out again and again.
    Awaited(Side),
    /// Its sender tries again and again.
    Pushed(Side),
    Stream(Side),
    Choice(Side, [Vec<Step>; 2]),
    Nap(Side),
    /// A message to a third process.
    Report(Side),
    /// The part with this number.
    Part(usize),
}

#[derive(Default)]
struct Plan {
    parts: Vec<Vec<Step>>,
    has_log: bool,
}

impl Plan {
    fn conversation(&mut self, draws: &mut Draws, depth: usize, is_outer: bool) -> Vec<Step> {
        let length = 1 + draws.below(3);
        (0..length).map(|_| self.step(draws, depth, is_outer)).collect()
    }

    fn step(&mut self, draws: &mut Draws, depth: usize, is_outer: bool) -> Step {
        let side = draws.pick(&[Side::Hub, Side::Worker]);
        match draws.below(9) {
            1 => Step::Awaited(side),
            2 => Step::Pushed(side),
            3 => Step::Stream(side),
            4 => Step::Nap(side),
            5 if is_outer && self.has_log => Step::Report(side),
            6 if depth > 0 => {
                Step::Choice(side, [(); 2].map(|()| self.conversation(draws, depth - 1, is_outer)))
            }
            7 | 8 if depth > 0 => {
                let part = self.conversation(draws, depth - 1, false);
                self.parts.push(part);
                Step::Part(self.parts.len() - 1)
            }
            _ => Step::Value(side),
        }
    }
}

/// Writes one side of a conversation.
struct Voice<'a> {
    side: Side,
    peer: &'a str,
    /// What to do if the peer has ended, if it can.
    on_end: Option<&'a str>,
    peer_may_fail: bool,
    is_sloppy: bool,
}

impl Voice<'_> {
    fn race(&self, arms: &str) -> String {
        let ended = self.on_end.map(|leave| format!("_ = {}.ended() => {{ {leave} }}", self.peer));
        format!("tokio::select! {{ {arms} {} }}", ended.unwrap_or_default())
    }

    fn receive(&self) -> String {
        match self.on_end {
            None => format!("{}.recv::<u64>();", self.peer),
            Some(_) => self.race(&format!("_ = {}.recv::<u64>() => {{}}", self.peer)),
        }
    }

    fn says(&self, steps: &[Step], draws: &mut Draws) -> String {
        let lines = steps.iter().map(|step| match self.is_sloppy && draws.one_in(6) {
            true => String::new(),
            false => self.step(step, draws) + "\n",
        });
        lines.collect()
    }

    fn step(&self, step: &Step, draws: &mut Draws) -> String {
        let (peer, own) = (self.peer, |side: &Side| *side == self.side);
        match step {
            Step::Value(from) | Step::Awaited(from) if own(from) => format!("{peer}.send(1_u64);"),
            Step::Pushed(from) if own(from) => match draws.one_in(2) {
                false => format!("while {peer}.try_send(1_u64).is_err() {{ nap().await; }}"),
                true => format!(
                    "loop {{ tokio::select! {{ _ = {peer}.send(1_u64) => break, \
                     _ = sleep(NAP) => {{}} }} }}"
                ),
            },
            Step::Value(_) | Step::Pushed(_) => self.receive(),
            Step::Awaited(_) => {
                let arms = format!("_ = {peer}.recv::<u64>() => break, _ = sleep(NAP) => {{}}");
                format!("loop {{ {} }}", self.race(&arms))
            }
            Step::Stream(from) if own(from) => format!("{peer}.send_all(items());"),
            Step::Stream(_) => {
                let more = format!("More = {peer}.offer() => {{ {} }}", self.receive());
                format!(
                    "loop {{ {} }}",
                    self.race(&format!("{more} Done = {peer}.offer() => break,"))
                )
            }
            Step::Choice(from, branches) => {
                let [yes, no] = [0, 1].map(|branch| self.says(&branches[branch], draws));
                match own(from) {
                    true => format!(
                        "if coin() {{ {peer}.select(Yes); {yes} }} \
                         else {{ {peer}.select(No); {no} }}"
                    ),
                    false => self.race(&format!(
                        "Yes = {peer}.offer() => {{ {yes} }} No = {peer}.offer() => {{ {no} }}"
                    )),
                }
            }
            Step::Nap(side) if own(side) => "nap().await;".to_owned(),
            Step::Report(side) if own(side) => "log.send(1_u64);".to_owned(),
            Step::Nap(_) | Step::Report(_) => String::new(),
            Step::Part(part) => {
                let [role, other] =
                    if self.side == Side::Hub { ["host", "guest"] } else { ["guest", "host"] };
                let call = format!("part{part}::{role}().run_with({other} = {peer})");
                match self.on_end.filter(|_| self.peer_may_fail) {
                    Some(leave) => format!("let Ok(()) = {call} else {{ {leave} }};"),
                    None => format!("{call};"),
                }
            }
        }
    }
}

fn part(number: usize, steps: &[Step], draws: &mut Draws) -> String {
    let [host, guest] = [(Side::Hub, "guest"), (Side::Worker, "host")].map(|(side, peer)| {
        Voice { side, peer, on_end: None, peer_may_fail: false, is_sloppy: false }
            .says(steps, draws)
    });
    format!(
        "chorex::network!(mod part{number} {{\n\
         async fn host() {{\n{host}}}\nasync fn guest() {{\n{guest}}}\n}});\n"
    )
}

pub fn case(draws: &mut Draws) -> Case {
    let mut plan = Plan { has_log: draws.one_in(2), ..Plan::default() };
    let steps = plan.conversation(draws, 2, true);
    let (size, members) = draws.pick(&[
        ("2", "[(); 2].map(|()| net::worker())"),
        ("1..=3", "(0..2).map(|_| net::worker())"),
        ("1..", "(0..3).map(|_| net::worker())"),
        ("open", "Joining(Vec::from_iter((0..3).map(|_| net::worker())))"),
    ]);
    let (may_fail, is_sloppy) = (!draws.one_in(3), draws.one_in(4));
    let binder = draws.pick(&[
        "while let Some(member) = worker.next()",
        "for member in worker.iter()",
        "for member in worker.as_ready()",
    ]);
    let is_loop = binder.starts_with("while");
    // A part cannot be raced against the end of a hub that has left.
    let leaves_early = plan.parts.is_empty() && draws.one_in(2);
    let may_leave = leaves_early || size == "open" && !is_loop;

    let on_end = (may_fail || size == "open").then_some("continue 'serve;");
    let hub = Voice { side: Side::Hub, peer: "member", on_end, peer_may_fail: may_fail, is_sloppy };
    let (hello, served) = (hub.receive(), hub.says(&steps, draws));
    let leaving = if leaves_early { "if coin() { break; }" } else { "" };
    let closing = if may_leave { "worker.close();" } else { "" };
    let on_end = may_leave.then_some("return;");
    let worker = Voice { side: Side::Worker, peer: "hub", on_end, peer_may_fail: false, is_sloppy };
    let (rounds, asked) = (if is_loop { 2 } else { 1 }, worker.says(&steps, draws));
    let attribute = if may_fail { "#[may_fail]" } else { "" };
    let (log, log_process) = match plan.has_log {
        false => (String::new(), ""),
        true => {
            let on_end = Some("");
            let heard = Voice { on_end, is_sloppy: false, ..hub }.receive();
            let log = format!(
                "#[service] async fn log() {{ loop {{ tokio::select! {{\n\
                 _ = hub.recv::<u64>() => {{}}\n\
                 Some(member) = worker.next() => {{ {heard} }}\n}} }} }}"
            );
            (log, ", net::log()")
        }
    };
    let parts = plan.parts.iter().enumerate().map(|(number, steps)| part(number, steps, draws));
    let source = format!(
        "{}chorex::network!(mod net {{\n\
         async fn hub() {{\n'serve: {binder} {{\n{hello}\n{served}{leaving}\n}}\n{closing}\n}}\n\
         #[replicas({size})] {attribute}\n\
         async fn worker() {{\nfor _ in 0..{rounds} {{\nhub.send(0_u64);\n{asked}}}\n}}\n\
         {log}\n}});\n\
         pub async fn check() {{ simulate!(net::hub(), {members}{log_process}); }}",
        String::from_iter(parts)
    );
    Case { source, verdict: Verdict::AcceptedUnless("error") }
}
