//! Projects a choreography on one process, from the last statement to the first.
//!
//! Two branches often differ only until what follows them is taken into account. So what follows
//! is moved into them before they are merged, as far as that leaves scopes as they were.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::local::{self, Code, Step};
use super::summary::{Exit, Summary};
use super::{Action, Choice, Hopeless, Insertion, Local, Program, Statement};
use crate::{ProcessId, Symbol};

#[derive(Clone, Default)]
pub(super) struct Insertions {
    pub all: Vec<Insertion>,
    pub hopeless: Option<Hopeless>,
    /// Indices into `all`, for each branch of each choice.
    at: FxHashMap<(usize, usize), Vec<usize>>,
    /// For each name, the tests that have used it. Equal tests share labels, so that two equal
    /// branches of an outer choice stay equal.
    users: FxHashMap<String, Vec<(Symbol, usize)>>,
}

impl Insertions {
    /// Tells whether the selection is new.
    fn add(&mut self, choice: &Choice, branch: usize, from: ProcessId, to: ProcessId) -> bool {
        let here = self.at.entry((choice.test.id, branch)).or_default();
        if here.iter().any(|&known| (self.all[known].from, self.all[known].to) == (from, to)) {
            return false;
        }
        let (name, user) = (&choice.branches[branch].0, (choice.test.key, branch));
        let users = self.users.entry(name.clone()).or_default();
        if !users.contains(&user) {
            users.push(user);
        }
        let label = match users.iter().position(|known| *known == user) {
            Some(0) | None => name.clone(),
            Some(earlier) => format!("{name}_{}", earlier + 1),
        };
        // The chooser speaks first: another process can only pass on what it has been told.
        here.insert(if from == choice.at { 0 } else { here.len() }, self.all.len());
        self.all.push(Insertion { choice: choice.test.id, branch, from, to, label });
        true
    }
}

/// What the process does from some point on.
#[derive(Clone, Default)]
struct Future {
    /// `None` if all that can come is another round that the process has no part in. That merges
    /// with anything: the process just goes on waiting.
    code: Option<Code>,
    /// The outermost loop in which such a round may come.
    idles_in: Option<usize>,
}

impl Future {
    fn of(code: impl Into<Code>) -> Self {
        Self { code: Some(code.into()), idles_in: None }
    }

    fn idle(depth: usize) -> Self {
        Self { code: None, idles_in: Some(depth) }
    }

    fn after(self, step: Step) -> Self {
        let mut code = self.into_code();
        code.push_front(step);
        Self::of(code)
    }

    /// The process whose label comes first, if one does.
    fn teller(&self) -> Option<ProcessId> {
        match self.code.as_ref()?.front()? {
            Step::Offer { from, .. } => Some(*from),
            _ => None,
        }
    }

    /// A process that is idle for ever has finished.
    fn into_code(self) -> Code {
        self.code.unwrap_or_else(|| Code::from([Step::Return(None)]))
    }

    /// Splits off the start that can move into any block, for it names no variable: a jump, and
    /// `with_offers` the bare labels before it.
    fn split_movable(self, with_offers: bool) -> (Self, Code) {
        let mut rest = self.into_code();
        let is_label = |step: &Step| {
            with_offers
                && matches!(step, Step::Offer { arms, .. } if arms.len() == 1 && arms[0].1.is_empty())
        };
        let labels = rest.iter().take_while(|step| is_label(step)).count();
        let movable = labels + usize::from(rest.get(labels).is_some_and(Step::is_jump));
        (Self::of(rest.drain(..movable).collect::<Code>()), rest)
    }
}

/// Where `break` and `continue` lead.
#[derive(Clone)]
struct Target {
    exit: Future,
    again: Future,
}

pub(super) struct Projector<'a> {
    program: &'a Program,
    pub process: ProcessId,
    insertions: &'a mut Insertions,
    /// Whether the process acts in each procedure, or in one that it leads to.
    pub takes_part: Vec<bool>,
    /// What each procedure calls, in one step or more.
    leads_to: Vec<Vec<bool>>,
    targets: Vec<Target>,
    /// While a recursion is passed over: its procedures, and whether each has been entered.
    idle_recursion: BTreeMap<usize, bool>,
    /// The outermost loop in whose current round the process has done nothing, on any way here.
    quiet_since: Option<usize>,
    /// The branches by which idle rounds end, and whose label the process waits for first there.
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
            process,
            insertions,
            takes_part: vec![false; count],
            leads_to: vec![vec![false; count]; count],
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
        for (start, reached) in projector.leads_to.iter_mut().enumerate() {
            let mut pending = summaries[start].calls.clone();
            while let Some(callee) = pending.pop() {
                if !std::mem::replace(&mut reached[callee], true) {
                    pending.extend(&summaries[callee].calls);
                }
            }
            projector.takes_part[start] =
                (0..count).any(|other| (other == start || reached[other]) && summaries[other].acts);
        }
        projector
    }

    pub fn local(mut self) -> Local {
        let main = self.block(&self.program.main, Future::of([Step::Return(None)])).into_code();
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
        let here = self.insertions.at.get(&(choice.test.id, branch)).into_iter().flatten();
        here.filter_map(|&index| {
            let Insertion { from, to, ref label, .. } = self.insertions.all[index];
            self.selection(from, to, label)
        })
    }

    fn selection(&self, from: ProcessId, to: ProcessId, label: &str) -> Option<Step> {
        match (from == self.process, to == self.process) {
            (true, _) => Some(Step::Select { to, label: label.to_owned() }),
            (_, true) => Some(Step::Offer { from, arms: vec![(label.to_owned(), Code::new())] }),
            _ => None,
        }
    }

    fn own(&self, actions: &[(ProcessId, Action)]) -> Option<Action> {
        actions.iter().find(|action| action.0 == self.process).map(|action| action.1)
    }

    fn procedure(&mut self, procedure: usize) -> Code {
        let bodies = &self.program.procedures;
        let in_group =
            |other: &usize| self.leads_to[procedure][*other] && self.leads_to[*other][procedure];
        let group: Vec<usize> = (0..bodies.len()).filter(in_group).collect();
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
            self.targets = vec![Target { exit: Future::default(), again: Future::default() }];
            let future = self.block(&bodies[procedure], Future::of([Step::Return(None)]));
            if self.settle(0) {
                return future.into_code();
            }
        }
    }

    fn block(&mut self, block: &'a [Statement], mut future: Future) -> Future {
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
            future = self.statement(statement, future);
        }
        self.quiet_since = quiet_since;
        future
    }

    fn statement(&mut self, statement: &'a Statement, future: Future) -> Future {
        match statement {
            Statement::Act(process, action) if *process == self.process => {
                future.after(Step::Act(*action))
            }
            Statement::SendLabel { from: process, .. }
            | Statement::ReceiveLabel { to: process, .. }
                if *process != self.process =>
            {
                future
            }
            Statement::Act(..) => future,
            Statement::SendLabel { from, to, label }
            | Statement::ReceiveLabel { from, to, label } => {
                self.selection(*from, *to, label).into_iter().fold(future, Future::after)
            }
            Statement::Break(level) => self.targets[self.targets.len() - 1 - level].exit.clone(),
            Statement::Continue(level) => {
                self.targets[self.targets.len() - 1 - level].again.clone()
            }
            Statement::Return(results) => Future::of([Step::Return(self.own(results))]),
            &Statement::Call { procedure, ref arguments, is_tail } => {
                self.call(procedure, self.own(arguments), is_tail, future)
            }
            Statement::Block(_) | Statement::Choice(_) | Statement::Loop { .. } => loop {
                if let Some(projected) = self.compound(statement, &future) {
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
        future: Future,
    ) -> Future {
        if let Some(entered) = self.idle_recursion.get_mut(&procedure) {
            return match std::mem::replace(entered, true) {
                true => Future::idle(0),
                false => self
                    .block(&self.program.procedures[procedure], Future::of([Step::Return(None)])),
            };
        }
        let future = if is_tail { Future::of([Step::Return(None)]) } else { future };
        if arguments.is_none() && !self.takes_part[procedure] {
            return future;
        }
        self.called.push(procedure);
        let call = Step::Call { procedure, arguments, is_tail };
        if is_tail { Future::of([call]) } else { future.after(call) }
    }

    /// `None` after selections have been inserted, which calls for another try.
    fn compound(&mut self, statement: &'a Statement, future: &Future) -> Option<Future> {
        let summary = self.summary(statement);
        if !summary.acts && summary.exits.keys().eq([&Exit::Fall]) && !self.may_never_end(statement)
        {
            return Some(future.clone());
        }
        let with_offers =
            summary.has_foreign_choice && self.may_move_offers(statement, &summary, future);
        self.compound_with(statement, &summary, future, with_offers)
    }

    /// A wait for a label that moves into a block keeps its variables alive, a lock's guard among
    /// them. So there it moves only if the process would otherwise have to be told more.
    fn may_move_offers(
        &self,
        statement: &'a Statement,
        summary: &Summary,
        future: &Future,
    ) -> bool {
        if self.is_trial || !summary.declares || future.teller().is_none() {
            return true;
        }
        let mut trial = Projector {
            insertions: &mut Insertions { hopeless: None, ..self.insertions.clone() },
            takes_part: self.takes_part.clone(),
            leads_to: self.leads_to.clone(),
            targets: self.targets.clone(),
            idle_recursion: self.idle_recursion.clone(),
            ways_out: Vec::new(),
            unsettled: None,
            called: Vec::new(),
            is_trial: true,
            ..*self
        };
        let projected = trial.compound_with(statement, summary, future, false);
        projected.is_none_or(|projected| projected.idles_in.is_some())
            || trial.insertions.all.len() > self.insertions.all.len()
            || trial.insertions.hopeless.is_some()
    }

    fn compound_with(
        &mut self,
        statement: &'a Statement,
        summary: &Summary,
        future: &Future,
        with_offers: bool,
    ) -> Option<Future> {
        // If the process does nothing on the way through, no variable can leak into what follows.
        let (inside, rest) = match summary.exits.get(&Exit::Fall) {
            None => (Future::of([]), Code::new()),
            Some(false) => (future.clone(), Code::new()),
            Some(true) => future.clone().split_movable(with_offers),
        };
        let is_whole = !summary.acts_before(Exit::Fall);
        let projected = match statement {
            Statement::Choice(choice) => self.choice(choice, inside)?,
            Statement::Loop { count, body } => self.repeat(*count, body, inside, is_whole)?,
            Statement::Block(body) => self.block(body, inside),
            _ => inside,
        };
        if rest.is_empty() {
            return Some(projected);
        }
        Some(Future {
            idles_in: projected.idles_in,
            code: Some(local::sequence(projected.into_code(), rest)),
        })
    }

    /// Whether some branch ends in a loop with no way out, where the process is finished.
    fn may_never_end(&self, statement: &Statement) -> bool {
        let any = |block: &[Statement]| block.iter().any(|inner| self.may_never_end(inner));
        match statement {
            Statement::Block(body) => any(body),
            Statement::Choice(choice) => choice.branches.iter().any(|(_, body)| any(body)),
            Statement::Loop { body, .. } => self.summary(statement).exits.is_empty() || any(body),
            _ => false,
        }
    }

    fn choice(&mut self, choice: &'a Choice, after: Future) -> Option<Future> {
        let (mut branches, quiet_since) = (Vec::new(), self.quiet_since);
        for (branch, (_, body)) in choice.branches.iter().enumerate() {
            let is_quiet =
                choice.at != self.process && self.inserted(choice, branch).next().is_none();
            self.quiet_since = quiet_since.filter(|_| is_quiet);
            let future = self.block(body, after.clone());
            branches.push(match (future.code.as_ref().and_then(Code::front), self.quiet_since) {
                (Some(&Step::Continue(depth)), Some(since)) if since <= depth => {
                    Future::idle(depth)
                }
                _ => self.inserted(choice, branch).rev().fold(future, Future::after),
            });
            self.quiet_since = quiet_since;
        }
        if choice.at == self.process {
            let branches = branches.into_iter().map(Future::into_code).collect();
            return Some(Future::of([Step::Choose { test: choice.test, branches }]));
        }
        let idles_in = branches.iter().filter_map(|branch| branch.idles_in).min();
        let untold: Vec<usize> = (0..branches.len())
            .filter(|&branch| branches[branch].teller() != Some(choice.at))
            .collect();
        if idles_in.is_some() {
            let ways_out =
                branches.iter().enumerate().filter(|(_, future)| future.idles_in.is_none());
            self.ways_out
                .extend(ways_out.map(|(branch, future)| (choice, branch, future.teller())));
        }
        let ways: Vec<Code> = branches.into_iter().filter_map(|branch| branch.code).collect();
        if ways.is_empty() {
            return Some(Future { code: None, idles_in });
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
                Some(Hopeless { choice: choice.test.id, process: self.process });
        }
        Some(Future { code: Some(code.unwrap_or_default()), idles_in })
    }

    /// Has the chooser tell the process in each of `branches`. Tells whether any of that is new.
    fn tell(&mut self, choice: &Choice, branches: impl IntoIterator<Item = usize>) -> bool {
        branches.into_iter().fold(false, |is_new, branch| {
            self.insertions.add(choice, branch, choice.at, self.process) | is_new
        })
    }

    /// `is_whole` says that `after` is all that follows the loop, rather than just its start.
    fn repeat(
        &mut self,
        count: Option<Action>,
        body: &'a [Statement],
        after: Future,
        is_whole: bool,
    ) -> Option<Future> {
        let depth = self.targets.len();
        // A process keeps a loop whose test is its own, even if no round is ever followed by another.
        let is_own =
            matches!(body.first(), Some(Statement::Choice(test)) if test.at == self.process);
        let is_idle = count.is_none() && !is_own && !self.summarise(body).acts_in_rounds();
        let again = if is_idle { Future::idle(depth) } else { Future::of([Step::Continue(depth)]) };
        // A counted loop also ends by its count, so nothing can move into its `break`s.
        let (mut exit, rest) = if count.is_some() {
            (Future::of([]), after.into_code())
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
        self.targets.push(Target { exit, again: again.clone() });
        let quiet_since = self.quiet_since;
        self.quiet_since =
            count.is_none().then(|| quiet_since.filter(|_| is_idle).unwrap_or(depth));
        let future = self.block(body, again);
        self.quiet_since = quiet_since;
        self.targets.pop();
        if future.idles_in.is_some_and(|outer| outer < depth) {
            self.unsettled = outer_unsettled.or(self.unsettled);
            return Some(Future {
                code: future.code.map(|body| local::once(depth, body)),
                ..future
            });
        }
        let is_settled = self.settle(first_way_out);
        self.unsettled = outer_unsettled;
        let body = future.into_code();
        let code = if is_idle {
            local::once(depth, body)
        } else {
            Code::from([Step::Loop { depth, count, body }])
        };
        is_settled.then(|| Future::of(local::sequence(code, rest)))
    }

    /// Ends a stretch of idle rounds. If its ways out do not merge, one process tells which was
    /// taken, so that the rounds themselves stay silent. Tells whether nothing had to be inserted.
    fn settle(&mut self, first_way_out: usize) -> bool {
        let ways_out = self.ways_out.split_off(first_way_out);
        let Some(unsettled) = self.unsettled.take() else { return true };
        let mut tell_ways_out = |even_if_told: bool| {
            let untold = ways_out
                .iter()
                .filter(|(_, _, teller)| even_if_told || *teller != Some(unsettled.at));
            untold
                .filter(|(choice, branch, _)| {
                    self.insertions.add(choice, *branch, unsettled.at, self.process)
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
            Some(Hopeless { choice: unsettled.test.id, process: self.process });
        true
    }
}
