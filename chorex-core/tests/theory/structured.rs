//! The projection of structured code: each process does what the sequential reading has it do.

use std::collections::{HashMap, VecDeque};

use chorex_core::projection::structured::{
    Action, Choice, Code, Local, Member, Program, Statement, Step, fork_on_members, project,
};
use chorex_core::symbols::Symbols;
use chorex_core::{ProcessId, Symbol};

use crate::property::{Draws, for_all};

const PROCESSES: usize = 4;
/// The place that is a family, in programs that have one. Three of its members are places too.
const FAMILY: usize = 2;
const PROCEDURES: usize = 2;
/// A run that takes more steps than this is cut off, and its start is compared.
const FUEL: usize = 300;

struct Writer<'a> {
    rng: &'a mut Draws,
    keys: Symbols,
    ids: usize,
    has_family: bool,
}

impl Writer<'_> {
    /// There are few keys, so that branches are often alike.
    fn action(&mut self, kind: &str) -> Action {
        self.ids += 1;
        let key = self.keys.intern(&format!("{kind}{}", self.rng.u8(..2)));
        Action { id: self.ids, key, declares: self.rng.bool() && kind == "act" }
    }

    fn places(&self) -> usize {
        if self.has_family { FAMILY + 4 } else { PROCESSES }
    }

    fn place(&mut self) -> ProcessId {
        let places = self.places();
        ProcessId::new(match self.has_family {
            true => self.rng.usize(..places),
            false => self.rng.usize(..places).min(self.rng.usize(..=places)),
        })
    }

    fn program(&mut self, processes: usize, members: Vec<Member>) -> Program {
        let procedures = (0..PROCEDURES).map(|_| self.block(2, 0, true)).collect();
        Program { processes, members, procedures, main: self.block(0, 0, false) }
    }

    fn block(&mut self, depth: usize, loops: usize, in_procedure: bool) -> Vec<Statement> {
        let (mut block, places) = (Vec::new(), self.places());
        for _ in 0..self.rng.usize(..4) {
            let (from, procedure) = (self.place(), self.rng.usize(..PROCEDURES));
            let to = ProcessId::new((from.index() + self.rng.usize(1..places)) % places);
            let label = ["A", "B"][self.rng.usize(..2)].to_owned();
            match self.rng.u8(..if depth < 4 { 10 } else { 4 }) {
                0 | 1 => block.push(Statement::Act(from, self.action("act"))),
                // A family can neither select nor choose.
                2 | 4..=7 if self.has_family && from.index() == FAMILY => {}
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

/// For each place, the processes of a run that are at it.
type Cast = [Vec<usize>];

/// The sequential reading. It logs what each process does, with the outcome of each choice.
struct Reading<'a> {
    program: &'a Program,
    cast: &'a Cast,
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
                self.cast[at.index()].iter().for_each(|&at| self.logs[at].push((action.key, 0)));
                Ok(())
            }
            Statement::SendLabel { .. } | Statement::ReceiveLabel { .. } => Ok(()),
            Statement::Choice(choice) => {
                let branch = self.rng.usize(..choice.branches.len());
                self.logs[self.cast[choice.at.index()][0]].push((choice.test.key, branch));
                self.run(&choice.branches[branch].1)
            }
            Statement::Block(body) | Statement::Fork { body, .. } => self.run(body),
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

type Labels = HashMap<(usize, usize), VecDeque<String>>;

/// One process, run from its start on the labels that it is known to be sent.
struct Replay<'a> {
    program: &'a Program,
    cast: &'a Cast,
    process: usize,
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
                for &to in self.cast[to.index()].iter().filter(|&&to| to != self.process) {
                    self.outbox.entry((self.process, to)).or_default().push_back(label.clone());
                }
                Ok(())
            }
            Step::Offer { from, arms } => {
                let label = self
                    .inbox
                    .entry((self.cast[from.index()][0], self.process))
                    .or_default()
                    .pop_front()
                    .ok_or(Jump::Halt)?;
                self.run(&arms.iter().find(|arm| arm.0 == label).expect("the label is offered").1)
            }
            Step::Choose { test, branches } => {
                let mut members =
                    self.program.members.iter().zip(&self.cast[self.program.processes..]);
                let branch = match members.find(|(member, _)| member.test == Some(*test)) {
                    Some((_, at)) => usize::from(at[0] != self.process),
                    None => self.act(test.key)?,
                };
                self.run(&branches[branch])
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

fn compare(program: &Program, cast: &Cast, locals: &[Local], rng: Draws) {
    let own = locals.iter().zip(cast).flat_map(|(local, all)| all.iter().map(move |_| local));
    let locals: Vec<&Local> = own.collect();
    let logs = vec![Vec::new(); locals.len()];
    let mut reading = Reading { program, cast, rng, fuel: FUEL, logs };
    let has_ended = matches!(reading.run(&program.main), Ok(()) | Err(Jump::Return));
    let mut sent = Labels::new();
    // Each pass lets every process get further, on what the others sent in the last.
    loop {
        let replays =
            locals.iter().zip(&reading.logs).enumerate().map(|(process, (local, expected))| {
                let inbox = sent.clone();
                let mut replay = Replay {
                    program,
                    cast,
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

/// Holds the projection of `forked` against the reading of `program`, in a run for each cast.
fn check(program: &Program, forked: &Program, casts: &[Vec<Vec<usize>>]) {
    let (locals, _) =
        project(forked).unwrap_or_else(|hopeless| panic!("{hopeless:?} in {forked:?}"));
    let outcome = std::panic::catch_unwind(|| {
        for (cast, run) in casts.iter().zip(0..) {
            compare(program, cast, &locals, Draws::seeded(run));
        }
    });
    assert!(outcome.is_ok(), "{forked:?}\n{locals:?}");
}

#[test]
fn each_process_does_its_part_of_the_sequential_reading() {
    for_all(400, |rng| {
        let mut writer = Writer { rng, keys: Symbols::default(), ids: 0, has_family: false };
        let program = writer.program(PROCESSES, Vec::new());
        check(&program, &program, &vec![(0..PROCESSES).map(|own| vec![own]).collect(); 4]);
    });
}

#[test]
fn each_member_does_its_part_of_the_sequential_reading() {
    for_all(150, |rng| {
        let mut writer = Writer { rng, keys: Symbols::default(), ids: 0, has_family: true };
        // The first two members differ. The third may be either of them, or neither.
        let members = [Some(FAMILY + 2), Some(FAMILY + 1), None].map(|other| Member {
            family: ProcessId::new(FAMILY),
            test: Some(writer.action(&format!("apart from {other:?}"))),
            loops: 0,
            apart_from: other.map(ProcessId::new).into_iter().collect(),
        });
        let program = writer.program(FAMILY + 1, members.into());
        let mut forked = program.clone();
        fork_on_members(&mut forked).unwrap();
        let cast = |third| vec![vec![0], vec![1], vec![2, 3, 4, 5], vec![2], vec![3], vec![third]];
        check(&program, &forked, &[2, 3, 4, 4].map(cast));
    });
}
