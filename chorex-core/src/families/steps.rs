//! The steps from a core that bind no member.

use super::cells::{DOOMED, place};
use super::cores::{Change, Fate, GHOST, Rules, Sweep, cell_of, set_cell};
use super::links::{self, Effect, RETURNED, SILENT};
use super::program::{Arm, Deed, Ending, Talk};
use super::reason::Refusal;

pub(super) struct Step {
    /// The core afterwards, not yet tidied.
    pub to: Vec<u32>,
    /// What it does to the pool.
    pub change: Change,
    /// The index in the core of the single process or exact member that acts.
    pub actor: Option<usize>,
    /// The link that is read, and the index in the core of the wire or of the member that has it.
    pub read: Option<(usize, usize)>,
    /// As in [`Effect`].
    pub is_sure: bool,
    pub is_final: bool,
}

impl Step {
    /// A step that changes nothing yet.
    pub fn from(core: &[u32]) -> Self {
        let (to, change) = (core.to_vec(), Change::default());
        Self { to, change, actor: None, read: None, is_sure: true, is_final: false }
    }
}

impl Rules<'_> {
    /// The steps of the exact members, and those of the single processes that need no other member.
    pub fn steps(&mut self, core: &[u32]) -> Result<Vec<Step>, Refusal> {
        let (program, mut steps) = (self.program, Vec::new());
        for member in program.first_exact()..core.len() {
            if core[member] & GHOST != 0 {
                continue;
            }
            for each in self.cells.moves(cell_of(core[member]))?.iter() {
                let mut step = Step::from(core);
                set_cell(&mut step.to[member], each.to);
                (step.actor, step.is_sure) = (Some(member), each.is_sure);
                step.is_final = each.is_final;
                self.note_read(&mut step, each.taken, member);
                steps.push(step);
            }
        }
        for &single in &program.singles {
            for arm in &program.position(core[single]).arms {
                self.add_steps(core, single, arm, &mut steps)?;
            }
            if program.processes[single].may_fail {
                self.add_mishaps(core, single, &mut steps);
            }
        }
        self.spend(steps.len())?;
        Ok(steps)
    }

    /// Adds each step that follows `fetch` with a communication between `single` and the member
    /// that `slot` has just got back.
    pub fn add_steps_after(
        &mut self,
        fetch: &Step,
        (single, slot): (usize, usize),
        steps: &mut Vec<Step>,
    ) -> Result<(), Refusal> {
        let first = steps.len();
        for arm in &self.program.position(fetch.to[single]).arms {
            if let Deed::Talk(talk) = arm.deed
                && talk.slot == Some(slot)
            {
                self.add_talks(&fetch.to, single, (arm, talk), steps)?;
            }
        }
        steps[first..].iter_mut().for_each(|step| step.change.sweep = fetch.change.sweep);
        Ok(())
    }

    /// Completes `step` by moving `single` to the position `next`.
    pub fn advance(&mut self, mut step: Step, single: usize, next: usize) -> Step {
        let (before, after) =
            (self.program.position(step.to[single]), &self.program.positions[next]);
        step.to[single] = place(next) | step.to[single] & DOOMED;
        step.actor = Some(single);
        step.is_final |= before.component != after.component;
        if matches!(after.ending, Some(Ending::Returned)) {
            self.befall(&mut step, single, Fate::Returns);
        }
        step
    }

    fn add_steps(
        &mut self,
        core: &[u32],
        single: usize,
        arm: &Arm,
        steps: &mut Vec<Step>,
    ) -> Result<(), Refusal> {
        let sweep = match arm.deed {
            Deed::Pass | Deed::Event => None,
            Deed::CloseAll { family, wire } => Some(Sweep::Close { family, wire }),
            Deed::Tour { family, slot } => Some(Sweep::Tour { family, slot }),
            Deed::Talk(Talk { slot: Some(slot), .. }) if self.is_parked(core, slot) => {
                return Ok(());
            }
            Deed::Talk(talk) => return self.add_talks(core, single, (arm, talk), steps),
            Deed::Draw(_) | Deed::Leave(_) => return Ok(()),
        };
        let mut step = Step::from(core);
        (step.change.sweep, step.is_sure) = (sweep, !matches!(arm.deed, Deed::Event));
        if sweep.is_some() {
            self.change_members(&mut step.to, step.change);
        }
        steps.push(self.advance(step, single, arm.next));
        Ok(())
    }

    /// The wire of a `talk` of a single process, and the index of the member that has it.
    #[inline(always)]
    pub fn wire_of(&self, core: &[u32], talk: Talk) -> (u32, Option<usize>) {
        let Some(slot) = talk.slot else { return (core[talk.wire], None) };
        let member = core[self.program.first_slot + slot] as usize;
        (self.cells.row(cell_of(core[member]))[talk.wire], Some(member))
    }

    fn add_talks(
        &mut self,
        core: &[u32],
        single: usize,
        (arm, talk): (&Arm, Talk),
        steps: &mut Vec<Step>,
    ) -> Result<(), Refusal> {
        let (position, is_doomed) =
            (self.program.position(core[single]), core[single] & DOOMED != 0);
        let ((wire, member), mut effects) = (self.wire_of(core, talk), Vec::new());
        self.cells.links.perform((position, arm, talk), wire, is_doomed, &mut effects)?;
        while let Some(Effect { wire, is_sure, is_final, taken }) = effects.pop() {
            let mut step = Step { is_sure, is_final, ..Step::from(core) };
            match member {
                Some(member) => {
                    let cell = self.cells.with(cell_of(core[member]), talk.wire, wire);
                    set_cell(&mut step.to[member], cell);
                    // A ghost is made anew each time, so nothing that is done to it lasts.
                    step.is_final &= core[member] & GHOST == 0;
                }
                None => step.to[talk.wire] = wire,
            }
            self.note_read(&mut step, taken, member.unwrap_or(talk.wire));
            steps.push(self.advance(step, single, arm.next));
        }
        Ok(())
    }

    /// Notes that `step` takes a message from the wire or member at `index`. That is final if the
    /// sender cannot send another like it.
    #[inline(always)]
    fn note_read(&self, step: &mut Step, taken: Option<u32>, index: usize) {
        let Some(message) = taken else { return };
        let message = &self.program.messages[message as usize];
        let sender = self.program.links[message.link].from;
        let place = match self.program.processes[sender].is_family {
            true => self.cells.place(cell_of(step.to[index])),
            false => step.to[sender],
        };
        step.read = Some((message.link, index));
        step.is_final |= !message.repeated_in.contains(&self.program.position(place).component);
    }

    /// A single process that may fail becomes doomed, then loses connections, and dies.
    fn add_mishaps(&mut self, core: &[u32], single: usize, steps: &mut Vec<Step>) {
        let process = &self.program.processes[single];
        let event = || Step { is_sure: false, ..Step::from(core) };
        if core[single] == place(process.dead) {
            return;
        }
        let mut death = event();
        death.to[single] = place(process.dead);
        self.befall(&mut death, single, Fate::Dies);
        steps.push(death);
        if core[single] & DOOMED != 0 {
            for port in &process.ports {
                for after in links::losses(core[port.outgoing], core[port.incoming]) {
                    let mut step = event();
                    (step.to[port.outgoing], step.to[port.incoming]) = after;
                    steps.push(step);
                }
            }
            return;
        }
        // With one neighbour, losing it looks the same as dying.
        let is_neighbour =
            |&family: &usize| self.program.processes[family].port_to(single).is_some();
        if process.ports.len() > 1 || self.program.families.iter().any(is_neighbour) {
            let mut step = event();
            step.to[single] |= DOOMED;
            self.befall(&mut step, single, Fate::IsDoomed);
            steps.push(step);
        }
    }

    /// Shows the `fate` of `single` on its wires.
    fn befall(&mut self, step: &mut Step, single: usize, fate: Fate) {
        for port in &self.program.processes[single].ports {
            let outgoing = &mut step.to[port.outgoing];
            match fate {
                Fate::Returns => *outgoing = links::tell(*outgoing, RETURNED),
                Fate::IsDoomed => {}
                Fate::Dies => {
                    *outgoing = links::mute(*outgoing);
                    step.to[port.incoming] = SILENT;
                }
            }
        }
        step.change.fate = Some((single, fate));
        self.change_members(&mut step.to, Change { fate: step.change.fate, ..Change::default() });
    }
}
