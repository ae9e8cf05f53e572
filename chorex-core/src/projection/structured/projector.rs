//! Projects a choreography on one process, from the last statement to the first.
//!
//! Two branches often differ only until what follows them is taken into account. So what follows
//! is moved into them before they are merged, as far as that leaves scopes as they were.
//!
//! A round of a loop is *idle* for a process that does nothing in it. If all rounds but the last
//! are idle, the process needs no loop, and no label in each round. In
//! `loop { if p.done { p.x -> q; break } }`, `q` just receives `x`.

use std::collections::BTreeMap;

use super::local::{self, Code, Step};
use super::members::View;
use super::selections::{Ends, Insertions, Selection};
use super::summary::{Exit, Summary};
use super::{Action, Choice, Hopeless, Local, Program, Statement};
use crate::ProcessId;
use crate::graph::CallGraph;

/// What the process does from some point on.
#[derive(Clone, Default)]
struct Remaining {
    /// `None` if only another idle round can come. That merges with any code, since the process
    /// just goes on waiting.
    code: Option<Code>,
    /// The depth of the outermost loop in which an idle round may come.
    idles_in: Option<usize>,
}

impl Remaining {
    fn of(code: impl Into<Code>) -> Self {
        Self { code: Some(code.into()), idles_in: None }
    }

    fn idle(depth: usize) -> Self {
        Self { code: None, idles_in: Some(depth) }
    }

    /// `step`, and then this.
    fn after(self, step: Step) -> Self {
        let mut code = self.into_code();
        code.push_front(step);
        Self::of(code)
    }

    /// The process whose label comes first, if one does.
    fn teller(&self) -> Option<ProcessId> {
        let Step::Offer { from, .. } = self.code.as_ref()?.front()? else { return None };
        Some(*from)
    }

    /// A process that is idle for ever has finished.
    fn into_code(self) -> Code {
        self.code.unwrap_or_else(|| Code::from([Step::Return(None)]))
    }

    /// Splits this into a start that names no variable, and so can move into any block, and the
    /// rest. The start is a jump, and with `with_offers` also the waits for one label before it.
    fn split_movable(self, with_offers: bool) -> (Self, Code) {
        let mut rest = self.into_code();
        let is_label = |step: &Step| {
            let Step::Offer { arms, .. } = step else { return false };
            with_offers && arms.len() == 1 && arms[0].1.is_empty()
        };
        let labels = rest.iter().take_while(|step| is_label(step)).count();
        let movable = labels + usize::from(rest.get(labels).is_some_and(Step::is_jump));
        (Self::of(rest.drain(..movable).collect::<Code>()), rest)
    }
}

/// Where `break` and `continue` lead.
#[derive(Clone)]
struct LoopTargets {
    exit: Remaining,
    again: Remaining,
}

pub(super) struct Projector<'a> {
    pub program: &'a Program,
    pub view: View,
    insertions: &'a mut Insertions,
    /// Whether the process acts in each procedure, or in one that it leads to.
    pub takes_part: Vec<bool>,
    calls: CallGraph,
    /// One for each loop around the current statement, the outermost first.
    targets: Vec<LoopTargets>,
    /// While a recursion with idle rounds is projected: its procedures, and whether each has been
    /// entered. They are written out in place, and a second entry is an idle round.
    idle_recursion: BTreeMap<usize, bool>,
    /// The outermost loop in whose current round the process has done nothing, on any way here.
    quiet_since: Option<usize>,
    /// The branches that end a run of idle rounds: the choice, the index of the branch, and the
    /// process whose label comes first in it.
    ways_out: Vec<(&'a Choice, usize, Option<ProcessId>)>,
    /// A choice in idle rounds whose branches do not merge.
    unsettled: Option<&'a Choice>,
    /// The procedures that the projected code calls.
    called: Vec<usize>,
    /// Whether the result will be thrown away.
    is_trial: bool,
}

impl<'a> Projector<'a> {
    pub fn new(program: &'a Program, process: ProcessId, insertions: &'a mut Insertions) -> Self {
        let count = program.procedures.len();
        let mut projector = Self {
            program,
            view: View { process, forks: Vec::new() },
            insertions,
            takes_part: vec![false; count],
            calls: CallGraph::new(0, []),
            targets: Vec::new(),
            idle_recursion: BTreeMap::new(),
            quiet_since: None,
            ways_out: Vec::new(),
            unsettled: None,
            called: Vec::new(),
            is_trial: false,
        };
        let summaries: Vec<Summary> =
            program.procedures.iter().map(|body| projector.summarise(body)).collect();
        let calls = summaries.iter().enumerate().flat_map(|(caller, summary)| {
            summary.calls.iter().map(move |&callee| (caller, callee))
        });
        projector.calls = CallGraph::new(count, calls);
        for start in 0..count {
            let reached = projector.calls.reached_from(start);
            projector.takes_part[start] =
                (0..count).any(|other| (other == start || reached[other]) && summaries[other].acts);
        }
        projector
    }

    pub fn local(mut self) -> Local {
        let main = self.block(&self.program.main, Remaining::of([Step::Return(None)])).into_code();
        let mut procedures = BTreeMap::new();
        while let Some(procedure) = self.called.pop() {
            procedures.entry(procedure).or_insert_with(|| self.procedure(procedure));
        }
        Local { main, procedures }
    }

    /// The process's steps among the selections inserted in a branch.
    pub fn inserted(
        &self,
        choice: &Choice,
        branch: usize,
    ) -> impl DoubleEndedIterator<Item = Step> {
        let selections = self.insertions.in_branch(choice, branch);
        selections.filter_map(|selection| selection.step(self.program, &self.view))
    }

    /// The process's step, if `statement` is half of a selection.
    pub fn written_selection(&self, statement: &Statement) -> Option<Step> {
        let (&Statement::SendLabel { from, to, ref label }
        | &Statement::ReceiveLabel { from, to, ref label }) = statement
        else {
            return None;
        };
        let is_sending = matches!(statement, Statement::SendLabel { .. });
        let ends = if is_sending { Ends::Sending } else { Ends::Receiving };
        Selection { from, to, label, ends }.step(self.program, &self.view)
    }

    pub fn is_me(&self, place: ProcessId) -> bool {
        self.view.is(self.program, place) == Some(true)
    }

    pub fn own(&self, actions: &[(ProcessId, Action)]) -> Option<Action> {
        actions.iter().find(|action| self.is_me(action.0)).map(|action| action.1)
    }

    fn procedure(&mut self, procedure: usize) -> Code {
        let bodies = &self.program.procedures;
        let group = self.calls.group(procedure);
        loop {
            let acts_in_rounds = group.iter().any(|&member| {
                let summary = self.summarise(&bodies[member]);
                group.iter().any(|&callee| summary.acts_before(Exit::TailCall(callee)))
            });
            let idle = group
                .iter()
                .filter(|_| !acts_in_rounds)
                .map(|&member| (member, member == procedure));
            self.idle_recursion = idle.collect();
            // Depth 0 stands for the recursion itself.
            self.targets =
                vec![LoopTargets { exit: Remaining::default(), again: Remaining::default() }];
            let remaining = self.block(&bodies[procedure], Remaining::of([Step::Return(None)]));
            if self.settle(0) {
                return remaining.into_code();
            }
        }
    }

    fn block(&mut self, block: &'a [Statement], mut remaining: Remaining) -> Remaining {
        let (mut reached, mut quiet) = (0, 1);
        for statement in block {
            reached += 1;
            match self.summary(statement).exits.get(&Exit::Fall) {
                None => break,
                Some(acts) => quiet += usize::from(!acts && quiet == reached),
            }
        }
        let quiet_since = self.quiet_since;
        for (index, statement) in block[..reached].iter().enumerate().rev() {
            self.quiet_since = quiet_since.filter(|_| index < quiet);
            remaining = self.statement(statement, remaining);
        }
        self.quiet_since = quiet_since;
        remaining
    }

    fn statement(&mut self, statement: &'a Statement, remaining: Remaining) -> Remaining {
        match statement {
            Statement::Act(place, action) if self.is_me(*place) => {
                remaining.after(Step::Act(*action))
            }
            Statement::Act(..) => remaining,
            Statement::SendLabel { .. } | Statement::ReceiveLabel { .. } => {
                self.written_selection(statement).into_iter().fold(remaining, Remaining::after)
            }
            Statement::Break(level) => self.targets[self.targets.len() - 1 - level].exit.clone(),
            Statement::Continue(level) => {
                self.targets[self.targets.len() - 1 - level].again.clone()
            }
            Statement::Return(results) => Remaining::of([Step::Return(self.own(results))]),
            &Statement::Call { procedure, ref arguments, is_tail } => {
                self.call(procedure, self.own(arguments), is_tail, remaining)
            }
            Statement::Block(_)
            | Statement::Choice(_)
            | Statement::Loop { .. }
            | Statement::Fork { .. } => loop {
                if let Some(projected) = self.compound(statement, &remaining) {
                    return projected;
                }
            },
        }
    }

    fn call(
        &mut self,
        procedure: usize,
        arguments: Option<Action>,
        is_tail: bool,
        remaining: Remaining,
    ) -> Remaining {
        if let Some(entered) = self.idle_recursion.get_mut(&procedure) {
            return match std::mem::replace(entered, true) {
                true => Remaining::idle(0),
                false => self.block(
                    &self.program.procedures[procedure],
                    Remaining::of([Step::Return(None)]),
                ),
            };
        }
        let remaining = if is_tail { Remaining::of([Step::Return(None)]) } else { remaining };
        if arguments.is_none() && !self.takes_part[procedure] {
            return remaining;
        }
        self.called.push(procedure);
        let call = Step::Call { procedure, arguments, is_tail };
        if is_tail { Remaining::of([call]) } else { remaining.after(call) }
    }

    /// `None` after selections have been inserted, which calls for another try.
    fn compound(&mut self, statement: &'a Statement, remaining: &Remaining) -> Option<Remaining> {
        let summary = self.summary(statement);
        if !summary.acts && summary.exits.keys().eq([&Exit::Fall]) && !self.may_never_end(statement)
        {
            return Some(remaining.clone());
        }
        let with_offers =
            summary.has_foreign_choice && self.may_move_offers(statement, &summary, remaining);
        self.compound_with(statement, &summary, remaining, with_offers)
    }

    /// Whether the waits for labels that follow `statement` may move into it.
    ///
    /// Such a move keeps the block's variables alive during the wait, and one may be a lock's
    /// guard. So if the block declares any, the move is made only where a trial without it needs
    /// more selections.
    fn may_move_offers(
        &self,
        statement: &'a Statement,
        summary: &Summary,
        remaining: &Remaining,
    ) -> bool {
        if self.is_trial || !summary.declares || remaining.teller().is_none() {
            return true;
        }
        let mut trial = Projector {
            insertions: &mut self.insertions.for_trial(),
            view: self.view.clone(),
            takes_part: self.takes_part.clone(),
            calls: self.calls.clone(),
            targets: self.targets.clone(),
            idle_recursion: self.idle_recursion.clone(),
            ways_out: Vec::new(),
            unsettled: None,
            called: Vec::new(),
            is_trial: true,
            ..*self
        };
        let projected = trial.compound_with(statement, summary, remaining, false);
        projected.is_none_or(|projected| projected.idles_in.is_some())
            || trial.insertions.all.len() > self.insertions.all.len()
            || trial.insertions.hopeless.is_some()
    }

    fn compound_with(
        &mut self,
        statement: &'a Statement,
        summary: &Summary,
        remaining: &Remaining,
        with_offers: bool,
    ) -> Option<Remaining> {
        // If the process does nothing on the way through, no variable can leak into what follows.
        let (inside, rest) = match summary.exits.get(&Exit::Fall) {
            None => (Remaining::of([]), Code::new()),
            Some(false) => (remaining.clone(), Code::new()),
            Some(true) => remaining.clone().split_movable(with_offers),
        };
        let is_whole = !summary.acts_before(Exit::Fall);
        let projected = match statement {
            Statement::Choice(choice) => self.choice(choice, inside)?,
            Statement::Loop { count, body } => self.repeat(*count, body, inside, is_whole)?,
            Statement::Block(body) => self.block(body, inside),
            Statement::Fork { member, body } => self.fork(*member, body, inside),
            Statement::Act(..)
            | Statement::SendLabel { .. }
            | Statement::ReceiveLabel { .. }
            | Statement::Break(_)
            | Statement::Continue(_)
            | Statement::Call { .. }
            | Statement::Return(_) => unreachable!("the statement is compound"),
        };
        if rest.is_empty() {
            return Some(projected);
        }
        Some(Remaining {
            idles_in: projected.idles_in,
            code: Some(local::sequence(projected.into_code(), rest)),
        })
    }

    /// Whether some branch ends in a loop with no way out, where the process is finished.
    fn may_never_end(&self, statement: &Statement) -> bool {
        let any = |block: &[Statement]| block.iter().any(|inner| self.may_never_end(inner));
        match statement {
            Statement::Block(body) | Statement::Fork { body, .. } => any(body),
            Statement::Choice(choice) => choice.branches.iter().any(|(_, body)| any(body)),
            Statement::Loop { body, .. } => self.summary(statement).exits.is_empty() || any(body),
            Statement::Act(..)
            | Statement::SendLabel { .. }
            | Statement::ReceiveLabel { .. }
            | Statement::Break(_)
            | Statement::Continue(_)
            | Statement::Call { .. }
            | Statement::Return(_) => false,
        }
    }

    fn fork(&mut self, member: ProcessId, body: &'a [Statement], after: Remaining) -> Remaining {
        let (known, quiet_since) = (self.view.is(self.program, member), self.quiet_since);
        if known == Some(false) {
            return self.block(body, after);
        }
        self.quiet_since = None;
        let test = self.program.member(member).and_then(|member| member.test);
        let mut side = |is_that: bool| {
            self.view.forks.push((member, is_that));
            let code = self.block(body, after.clone()).into_code();
            self.view.forks.pop();
            code
        };
        let code = match test {
            Some(test) if known.is_none() => {
                // The others come first. If they have to be told, so is the whole family.
                let others = side(false);
                Code::from([Step::Choose { test, branches: vec![side(true), others] }])
            }
            _ => side(true),
        };
        self.quiet_since = quiet_since;
        Remaining::of(code)
    }

    fn choice(&mut self, choice: &'a Choice, after: Remaining) -> Option<Remaining> {
        let (mut branches, quiet_since) = (Vec::new(), self.quiet_since);
        for (branch, (_, body)) in choice.branches.iter().enumerate() {
            let is_quiet = !self.is_me(choice.at) && self.inserted(choice, branch).next().is_none();
            self.quiet_since = quiet_since.filter(|_| is_quiet);
            let remaining = self.block(body, after.clone());
            branches.push(
                match (remaining.code.as_ref().and_then(Code::front), self.quiet_since) {
                    (Some(&Step::Continue(depth)), Some(since)) if since <= depth => {
                        Remaining::idle(depth)
                    }
                    _ => self.inserted(choice, branch).rev().fold(remaining, Remaining::after),
                },
            );
            self.quiet_since = quiet_since;
        }
        if self.is_me(choice.at) {
            let branches = branches.into_iter().map(Remaining::into_code).collect();
            return Some(Remaining::of([Step::Choose { test: choice.test, branches }]));
        }
        let idles_in = branches.iter().filter_map(|branch| branch.idles_in).min();
        let untold: Vec<usize> = (0..branches.len())
            .filter(|&branch| branches[branch].teller() != Some(choice.at))
            .collect();
        if idles_in.is_some() {
            let ways_out =
                branches.iter().enumerate().filter(|(_, remaining)| remaining.idles_in.is_none());
            self.ways_out
                .extend(ways_out.map(|(branch, remaining)| (choice, branch, remaining.teller())));
        }
        let ways: Vec<Code> = branches.into_iter().filter_map(|branch| branch.code).collect();
        if ways.is_empty() {
            return Some(Remaining { code: None, idles_in });
        }
        let code = local::merge(ways);
        if code.is_none() && idles_in.is_some() {
            self.unsettled.get_or_insert(choice);
        } else if code.is_none()
            && (self.tell(choice, untold) || self.tell(choice, 0..choice.branches.len()))
        {
            return None;
        } else if code.is_none() {
            self.insertions.hopeless =
                Some(Hopeless { choice: choice.test.id, process: self.view.address() });
        }
        Some(Remaining { code: Some(code.unwrap_or_default()), idles_in })
    }

    /// Has the chooser tell the process in each of `branches`. Tells whether any of that is new.
    fn tell(&mut self, choice: &Choice, branches: impl IntoIterator<Item = usize>) -> bool {
        branches.into_iter().fold(false, |is_new, branch| {
            self.insertions.add(choice, branch, choice.at, self.view.address()) | is_new
        })
    }

    /// `is_whole` says that `after` is all that follows the loop, rather than just its start.
    fn repeat(
        &mut self,
        count: Option<Action>,
        body: &'a [Statement],
        after: Remaining,
        is_whole: bool,
    ) -> Option<Remaining> {
        let depth = self.targets.len();
        // A loop that starts with the process's own test is kept, even if it never repeats.
        let is_own = matches!(body.first(), Some(Statement::Choice(test)) if self.is_me(test.at));
        let is_idle = count.is_none() && !is_own && !self.summarise(body).acts_in_rounds();
        let again =
            if is_idle { Remaining::idle(depth) } else { Remaining::of([Step::Continue(depth)]) };
        // A counted loop also ends by its count, so nothing can move into its `break`s.
        let (mut exit, rest) = if count.is_some() {
            (Remaining::of([]), after.into_code())
        } else {
            (after, Code::new())
        };
        if let (Some(code), false) = (&mut exit.code, is_idle && is_whole)
            && !code.back().is_some_and(Step::is_jump)
        {
            code.push_back(Step::Break(depth));
        }
        let first_way_out = self.ways_out.len();
        let outer_unsettled = self.unsettled.take();
        self.targets.push(LoopTargets { exit, again: again.clone() });
        let quiet_since = self.quiet_since;
        self.quiet_since =
            count.is_none().then(|| quiet_since.filter(|_| is_idle).unwrap_or(depth));
        let remaining = self.block(body, again);
        self.quiet_since = quiet_since;
        self.targets.pop();
        if remaining.idles_in.is_some_and(|outer| outer < depth) {
            self.unsettled = outer_unsettled.or(self.unsettled);
            return Some(Remaining {
                code: remaining.code.map(|body| local::once(depth, body)),
                ..remaining
            });
        }
        let is_settled = self.settle(first_way_out);
        self.unsettled = outer_unsettled;
        let body = remaining.into_code();
        let code = if is_idle {
            local::once(depth, body)
        } else {
            Code::from([Step::Loop { depth, count, body }])
        };
        is_settled.then(|| Remaining::of(local::sequence(code, rest)))
    }

    /// Finishes a loop or recursion with idle rounds. If the branches that leave it do not merge, a
    /// selection is inserted in each of them, and none in the idle rounds. Returns `false` if any
    /// was inserted, so that the caller projects again.
    fn settle(&mut self, first_way_out: usize) -> bool {
        let ways_out = self.ways_out.split_off(first_way_out);
        let Some(unsettled) = self.unsettled.take() else { return true };
        let mut tell_ways_out = |even_if_told: bool| {
            let untold = ways_out
                .iter()
                .filter(|(_, _, teller)| even_if_told || *teller != Some(unsettled.at));
            untold
                .filter(|(choice, branch, _)| {
                    self.insertions.add(choice, *branch, unsettled.at, self.view.address())
                })
                .count()
                > 0
        };
        if tell_ways_out(false)
            || tell_ways_out(true)
            || self.tell(unsettled, 0..unsettled.branches.len())
        {
            return false;
        }
        self.insertions.hopeless =
            Some(Hopeless { choice: unsettled.test.id, process: self.view.address() });
        true
    }
}
