//! The projection of structured code: each process does what the sequential reading has it do.

use std::collections::{HashMap, VecDeque};

use chorex_core::projection::structured::{
    Action, Choice, Code, Local, Program, Statement, Step, project,
};
use chorex_core::symbols::Symbols;
use chorex_core::{ProcessId, Symbol};

use crate::property::{Draws, for_all};

const PROCESSES: usize = 4;
const PROCEDURES: usize = 2;
/// A run that takes more steps than this is cut off, and its start is compared.
const FUEL: usize = 300;

struct Writer<'a> {
    rng: &'a mut Draws,
    keys: Symbols,
    ids: usize,
}

impl Writer<'_> {
    /// There are few keys, so that branches are often alike.
    fn action(&mut self, kind: &str) -> Action {
        self.ids += 1;
        let key = self.keys.intern(&format!("{kind}{}", self.rng.u8(..2)));
        Action { id: self.ids, key, declares: self.rng.bool() && kind == "act" }
    }

    fn process(&mut self) -> ProcessId {
        ProcessId::new(self.rng.usize(..PROCESSES).min(self.rng.usize(..=PROCESSES)))
    }

    fn block(&mut self, depth: usize, loops: usize, in_procedure: bool) -> Vec<Statement> {
        let mut block = Vec::new();
        for _ in 0..self.rng.usize(..4) {
            let (from, procedure) = (self.process(), self.rng.usize(..PROCEDURES));
            let to = ProcessId::new((from.index() + self.rng.usize(1..PROCESSES)) % PROCESSES);
            let label = ["A", "B"][self.rng.usize(..2)].to_owned();
            match self.rng.u8(..if depth < 4 { 10 } else { 4 }) {
                0 | 1 => block.push(Statement::Act(from, self.action("act"))),
                2 => block.extend([
                    Statement::SendLabel { from, to, label: label.clone() },
                    Statement::ReceiveLabel { from, to, label },
                ]),
                3 if !in_procedure => {
                    block.push(Statement::Call { procedure, arguments: Vec::new(), is_tail: false })
                }
                3 => {}
                4..=7 => {
                    let branches = ["Then", "Else"]
                        .map(|name| (name.to_owned(), self.block(depth + 1, loops, in_procedure)));
                    let test = self.action(&format!("test at {from:?}"));
                    block.push(Statement::Choice(Choice {
                        at: from,
                        test,
                        branches: branches.into(),
                    }));
                }
                _ => {
                    let count = (self.rng.u8(..4) == 0).then(|| self.action("count"));
                    block.push(Statement::Loop {
                        count,
                        body: self.block(depth + 1, loops + 1, in_procedure),
                    });
                }
            }
        }
        block.extend(match self.rng.u8(..10) {
            0..=2 if loops > 0 => Some(Statement::Break(self.rng.usize(..loops))),
            3 if loops > 0 => Some(Statement::Continue(self.rng.usize(..loops))),
            4 => Some(Statement::Return(Vec::new())),
            5 | 6 if in_procedure => Some(Statement::Call {
                procedure: self.rng.usize(..PROCEDURES),
                arguments: Vec::new(),
                is_tail: true,
            }),
            _ => None,
        });
        block
    }
}

/// Why a block was left early. Loops are named as the code being run names them.
enum Jump {
    Break(usize),
    Continue(usize),
    Return,
    TailCall(usize),
    /// Out of fuel, or waiting for what the cut-off run did not get to.
    Halt,
}

/// Runs a loop. `own` turns a jump into one for the loops outside, or says it is for this one.
fn repeat(
    is_counted: bool,
    mut round: impl FnMut() -> Result<(), Jump>,
    own: impl Fn(usize) -> Option<usize>,
) -> Result<(), Jump> {
    for _ in 0..if is_counted { 2 } else { FUEL } {
        match round() {
            Err(Jump::Break(name)) => {
                return own(name).map_or(Ok(()), |outer| Err(Jump::Break(outer)));
            }
            Err(Jump::Continue(name)) => {
                own(name).map_or(Ok(()), |outer| Err(Jump::Continue(outer)))?
            }
            other => other?,
        }
    }
    if is_counted { Ok(()) } else { Err(Jump::Halt) }
}

fn call(mut procedure: usize, mut body: impl FnMut(usize) -> Result<(), Jump>) -> Result<(), Jump> {
    for _ in 0..FUEL {
        match body(procedure) {
            Err(Jump::TailCall(next)) => procedure = next,
            Err(Jump::Return) | Ok(()) => return Ok(()),
            other => return other,
        }
    }
    Err(Jump::Halt)
}

/// The sequential reading. It logs what each process does, with the outcome of each choice.
struct Reading<'a> {
    program: &'a Program,
    rng: Draws,
    fuel: usize,
    logs: Vec<Vec<(Symbol, usize)>>,
}

impl Reading<'_> {
    fn run(&mut self, block: &[Statement]) -> Result<(), Jump> {
        self.fuel = self.fuel.checked_sub(1).ok_or(Jump::Halt)?;
        let program = self.program;
        block.iter().try_for_each(|statement| match statement {
            Statement::Act(at, action) => {
                self.logs[at.index()].push((action.key, 0));
                Ok(())
            }
            Statement::SendLabel { .. } | Statement::ReceiveLabel { .. } => Ok(()),
            Statement::Choice(choice) => {
                let branch = self.rng.usize(..choice.branches.len());
                self.logs[choice.at.index()].push((choice.test.key, branch));
                self.run(&choice.branches[branch].1)
            }
            Statement::Block(body) => self.run(body),
            Statement::Loop { count, body } => {
                repeat(count.is_some(), || self.run(body), |level| level.checked_sub(1))
            }
            Statement::Break(level) => Err(Jump::Break(*level)),
            Statement::Continue(level) => Err(Jump::Continue(*level)),
            Statement::Call { procedure, is_tail: true, .. } => Err(Jump::TailCall(*procedure)),
            Statement::Call { procedure, .. } => {
                call(*procedure, |callee| self.run(&program.procedures[callee]))
            }
            Statement::Return(_) => Err(Jump::Return),
        })
    }
}

type Labels = HashMap<(ProcessId, ProcessId), VecDeque<String>>;

/// One process, run from its start on the labels that it is known to be sent.
struct Replay<'a> {
    process: ProcessId,
    local: &'a Local,
    expected: &'a [(Symbol, usize)],
    done: usize,
    fuel: usize,
    inbox: Labels,
    outbox: Labels,
}

impl Replay<'_> {
    fn act(&mut self, key: Symbol) -> Result<usize, Jump> {
        let &(expected, outcome) = self.expected.get(self.done).ok_or(Jump::Halt)?;
        assert_eq!(key, expected, "step {} of {:?}", self.done, self.process);
        self.done += 1;
        Ok(outcome)
    }

    fn run(&mut self, code: &Code) -> Result<(), Jump> {
        self.fuel = self.fuel.checked_sub(1).ok_or(Jump::Halt)?;
        let local = self.local;
        code.iter().try_for_each(|step| match step {
            Step::Act(action) => self.act(action.key).map(drop),
            Step::Select { to, label } => {
                self.outbox.entry((self.process, *to)).or_default().push_back(label.clone());
                Ok(())
            }
            Step::Offer { from, arms } => {
                let label = self
                    .inbox
                    .entry((*from, self.process))
                    .or_default()
                    .pop_front()
                    .ok_or(Jump::Halt)?;
                self.run(&arms.iter().find(|arm| arm.0 == label).expect("the label is offered").1)
            }
            Step::Choose { test, branches } => {
                self.act(test.key).and_then(|branch| self.run(&branches[branch]))
            }
            Step::Scope(body) => self.run(body),
            Step::Loop { depth, count, body } => {
                repeat(count.is_some(), || self.run(body), |name| (name != *depth).then_some(name))
            }
            Step::Once { depth, body } => match self.run(body) {
                Err(Jump::Break(name)) if name == *depth => Ok(()),
                other => other,
            },
            Step::Break(depth) => Err(Jump::Break(*depth)),
            Step::Continue(depth) => Err(Jump::Continue(*depth)),
            Step::Call { procedure, is_tail: true, .. } => Err(Jump::TailCall(*procedure)),
            Step::Call { procedure, .. } => {
                call(*procedure, |callee| self.run(&local.procedures[&callee]))
            }
            Step::Return(_) => Err(Jump::Return),
        })
    }
}

fn compare(program: &Program, locals: &[Local], rng: Draws) {
    let mut reading = Reading { program, rng, fuel: FUEL, logs: vec![Vec::new(); PROCESSES] };
    let has_ended = matches!(reading.run(&program.main), Ok(()) | Err(Jump::Return));
    let mut sent = Labels::new();
    // Each pass lets every process get further, on what the others sent in the last.
    loop {
        let replays =
            locals.iter().zip(&reading.logs).enumerate().map(|(process, (local, expected))| {
                let (process, inbox) = (ProcessId::new(process), sent.clone());
                let mut replay = Replay {
                    process,
                    local,
                    expected,
                    done: 0,
                    fuel: 8 * FUEL,
                    inbox,
                    outbox: Labels::new(),
                };
                let outcome = replay.run(&local.main);
                assert!(
                    !matches!(outcome, Err(Jump::Break(_) | Jump::Continue(_))),
                    "a jump has no loop"
                );
                (replay, !matches!(outcome, Err(Jump::Halt)))
            });
        let replays: Vec<(Replay<'_>, bool)> = replays.collect();
        let now_sent: Labels =
            replays.iter().flat_map(|(replay, _)| replay.outbox.clone()).collect();
        if now_sent != sent {
            sent = now_sent;
            continue;
        }
        for (replay, has_finished) in replays {
            assert_eq!(replay.done, replay.expected.len(), "{:?} falls short", replay.process);
            let has_read_all = replay
                .inbox
                .iter()
                .all(|(link, labels)| link.1 != replay.process || labels.is_empty());
            assert!(
                !has_ended || has_finished && has_read_all,
                "{:?} does not end",
                replay.process
            );
        }
        return;
    }
}

#[test]
fn each_process_does_its_part_of_the_sequential_reading() {
    for_all(400, |rng| {
        let mut writer = Writer { rng, keys: Symbols::default(), ids: 0 };
        let procedures = (0..PROCEDURES).map(|_| writer.block(2, 0, true)).collect();
        let program = Program { processes: PROCESSES, procedures, main: writer.block(0, 0, false) };
        let (locals, _) =
            project(&program).unwrap_or_else(|hopeless| panic!("{hopeless:?} in {program:?}"));
        let outcome = std::panic::catch_unwind(|| {
            (0..4).for_each(|run| compare(&program, &locals, Draws::seeded(run)))
        });
        assert!(outcome.is_ok(), "{program:?}\n{locals:?}");
    });
}
