//! Works out where each holder and its loop are live, and gives each holder a slot.
//!
//! A holder is live where its member may still be named, and its loop where it may still go on.

use crate::families::Reason;
use crate::families::program::{Deed, Draw, Position, Program, Source};
use crate::families::reason::Refusal;

/// The most members that a process may hold at once.
const MOST_HELD: usize = 2;

#[derive(Clone, Default)]
pub(super) struct Holder {
    pub owner: usize,
    /// Whether the user wrote it, unlike that of a collective step.
    pub is_written: bool,
}

/// What an arm does with a holder's member, or with its loop.
#[derive(Clone, Copy, Default)]
struct Access {
    reads: Option<usize>,
    writes: Option<usize>,
}

fn member_access(deed: Deed) -> Access {
    match deed {
        Deed::Talk(talk) => Access { reads: talk.slot, writes: None },
        Deed::Draw(draw) => Access { reads: None, writes: Some(draw.slot) },
        _ => Access::default(),
    }
}

fn loop_access(deed: Deed) -> Access {
    match deed {
        Deed::Draw(Draw { slot, source: Source::Iter | Source::AsReady, .. })
        | Deed::Leave(Draw { slot, source: Source::Iter | Source::AsReady, .. }) => {
            Access { reads: Some(slot), writes: None }
        }
        Deed::Tour { slot, .. } => Access { reads: None, writes: Some(slot) },
        _ => Access::default(),
    }
}

/// The holders that are live at each position.
fn liveness(positions: &[Position], access: fn(Deed) -> Access) -> Vec<Vec<usize>> {
    let mut sources = vec![Vec::new(); positions.len()];
    let mut pending = Vec::new();
    for (index, position) in positions.iter().enumerate() {
        for arm in &position.arms {
            let Access { reads, writes } = access(arm.deed);
            sources[arm.next].push((index, writes));
            pending.extend(reads.map(|holder| (index, holder)));
        }
    }
    let mut live = vec![Vec::new(); positions.len()];
    while let Some((position, holder)) = pending.pop() {
        if !live[position].contains(&holder) {
            live[position].push(holder);
            let earlier = sources[position].iter().filter(|source| source.1 != Some(holder));
            pending.extend(earlier.map(|source| (source.0, holder)));
        }
    }
    live
}

/// Replaces the holders in the arms of `program` by slots, and fills in its masks of slots.
pub(super) fn assign_slots(program: &mut Program, holders: &[Holder]) -> Result<(), Refusal> {
    let held = liveness(&program.positions, member_access);
    let touring = liveness(&program.positions, loop_access);
    let refuse = |reason, position: usize| Refusal::new(reason, program.positions[position].at);
    let mut entries = program.processes.iter().map(|process| process.entry);
    if let Some(entry) = entries.find(|&at| !held[at].is_empty() || !touring[at].is_empty()) {
        return Err(refuse(Reason::UnknownStep, entry));
    }
    // For each holder, those that cannot share its slot.
    let mut rivals = vec![Vec::new(); holders.len()];
    for (index, position) in program.positions.iter().enumerate() {
        if held[index].iter().filter(|&&holder| holders[holder].is_written).count() > MOST_HELD {
            return Err(refuse(Reason::TooManyHeld, index));
        }
        let mut present = [&held[index][..], &touring[index]].concat();
        for arm in &position.arms {
            let (member, tour) = (member_access(arm.deed), loop_access(arm.deed));
            present.extend(member.writes.or(tour.writes));
            // Rust's scopes rule out both of these.
            let is_rebound = member.writes.is_some_and(|holder| held[index].contains(&holder));
            let is_resumed = matches!(arm.deed, Deed::Leave(_))
                && tour.reads.is_some_and(|holder| touring[arm.next].contains(&holder));
            if is_rebound || is_resumed {
                return Err(refuse(Reason::UnknownStep, index));
            }
        }
        for &holder in &present {
            let known: &mut Vec<usize> = &mut rivals[holder];
            known.extend(present.iter().filter(|rival| !known.contains(rival)).collect::<Vec<_>>());
        }
    }

    let (mut slots, mut owners) = (Vec::new(), Vec::new());
    for (holder, rivals) in holders.iter().zip(&rivals) {
        let is_taken = |slot| rivals.iter().any(|&rival| slots.get(rival) == Some(&slot));
        let free = (0..owners.len()).find(|&slot| owners[slot] == holder.owner && !is_taken(slot));
        slots.push(free.unwrap_or_else(|| {
            owners.push(holder.owner);
            owners.len() - 1
        }));
    }
    if let Some(&owner) = owners.get(u32::BITS as usize) {
        return Err(refuse(Reason::TooLarge, program.processes[owner].entry));
    }
    program.slot_owners = owners.into();

    let mask = |holders: &[usize]| holders.iter().fold(0, |mask, &each| mask | 1 << slots[each]);
    for (index, position) in program.positions.iter_mut().enumerate() {
        let named = position.arms.iter().filter_map(|arm| member_access(arm.deed).reads);
        position.named = mask(&named.collect::<Vec<_>>());
        (position.held, position.touring) = (mask(&held[index]), mask(&touring[index]));
        for arm in &mut position.arms {
            match &mut arm.deed {
                Deed::Leave(Draw { source: Source::Next, .. }) => {}
                Deed::Talk(talk) => talk.slot = talk.slot.map(|holder| slots[holder]),
                Deed::Tour { slot, .. }
                | Deed::Draw(Draw { slot, .. })
                | Deed::Leave(Draw { slot, .. }) => *slot = slots[*slot],
                Deed::Pass | Deed::Event | Deed::CloseAll { .. } => {}
            }
        }
    }
    Ok(())
}
