//! The *meeting* of a part's players, which is all that the check sees of it.
//!
//! It is up to three rounds of messages. Each player works out the same order of the players, and
//! the first one leads.
//!
//! 1. Each greets those before it, and is greeted by those after it.
//! 2. Each answers those who greeted it. The leader does so only once all have come.
//! 3. If the leader is a member of a family, the others answer it in turn. Its whole family may be
//!    playing, and one member does not know whether the others have come.
//!
//! So nobody gets past the meeting before all have come to it. From there on the part needs
//! nothing of the outer network, and is local code that finishes.

use chorex_core::Site;
use chorex_core::template::{
    Ending, Formula, Greeting, Instruction, MeetingStep, Peers, RaceArm, VariableId,
};
use quote::quote_spanned;
use syn::{Expr, ExprMethodCall, Ident, Path, parse_quote};

use super::{Meeting, Named};
use crate::lower::Lowerer;
use crate::lower::calls::ParsedCall;
use crate::lower::communication::Operand;
use crate::lower::program::{Hole, MeetingMessage, PartCall, PartHole, Player, SiteKind};
use crate::tokens::{name_of, names, text};

impl Lowerer<'_> {
    pub(super) fn lower_meeting(
        &mut self,
        call: ExprMethodCall,
        (module, role): (Path, Ident),
        mut meeting: Meeting,
    ) -> syn::Result<Expr> {
        let first_site = self.program.sites.len();
        meeting.lost = meeting.others.iter().any(|it| it.peer.may_fail).then(|| self.blank());
        let (before, after) = meeting.others.split_at(meeting.before);
        // Each message: its peer, whether it is sent, and whether it is a greeting.
        let mut rounds = Vec::new();
        rounds.extend(before.iter().map(|named| (named, true, true)));
        rounds.extend(after.iter().map(|named| (named, false, true)));
        for siblings in meeting.siblings.iter() {
            rounds.extend([(siblings, true, true), (siblings, false, true)]);
        }
        rounds.extend(before.iter().map(|named| (named, false, false)));
        rounds.extend(after.iter().map(|named| (named, true, false)));
        match before.first() {
            Some(leader) if self.kinds[leader.peer.index].1 => rounds.push((leader, true, false)),
            None if self.kinds[self.definition].1 => {
                rounds.extend(after.iter().map(|named| (named, false, false)))
            }
            _ => {}
        }
        let mut messages = Vec::new();
        for (named, is_send, is_greeting) in rounds {
            let greeting = is_greeting.then(|| self.greeting(&meeting, named)).transpose()?;
            messages.push(self.meeting_message(&meeting, named, is_send, greeting)?);
        }
        let (ended, outcome) = self.outlive(&meeting)?.unzip();

        let players = meeting.others.iter().chain(&meeting.siblings).map(|named| Player {
            role: name_of(&named.role),
            name: text::full(&named.player),
            family: named.is_family.then_some(named.peer.index),
        });
        let is_own = self.is_own_module(&module);
        let mut process = *call.receiver;
        if is_own {
            hide_from_lints(&mut process);
        }
        self.program.parts.push(PartCall {
            name: meeting.part.clone(),
            players: players.collect(),
            sites: first_site..self.program.sites.len(),
            extent: meeting.extent,
            definition: self.definition,
            role: name_of(&role),
            module,
            is_own,
        });
        Ok(self.program.add_hole(Hole::Part(Box::new(PartHole {
            part: self.program.parts.len() - 1,
            leads: meeting.before == 0,
            attrs: call.attrs,
            process,
            lanes: meeting.lanes,
            messages,
            ended,
            outcome,
        }))))
    }

    /// The communication with `named` that `method` stands for.
    fn read_with(&mut self, named: &Named, method: Expr) -> syn::Result<ParsedCall> {
        let Expr::MethodCall(mut call) = method else { unreachable!("it is a method call") };
        *call.receiver = named.player.clone();
        self.read_call(&call).map_err(|error| syn::Error::new_spanned(&named.player, error))
    }

    fn peers_of(&mut self, named: &Named) -> syn::Result<Peers> {
        let method =
            if named.is_family { parse_quote!(p.gather()) } else { parse_quote!(p.recv()) };
        Ok(self.read_with(named, method)?.communication.peers)
    }

    fn greeting(&mut self, meeting: &Meeting, peer: &Named) -> syn::Result<Greeting> {
        let others = meeting.others.iter().filter(|named| named.role != peer.role);
        let others = others.map(|named| Ok((name_of(&named.role), self.peers_of(named)?)));
        // The last to greet the leader is the last of all.
        let (count, own) = (meeting.others.len(), meeting.before);
        let is_last = match meeting.others.iter().position(|named| named.role == peer.role) {
            Some(position) => own == 0 && position + 1 == count || own == count && position == 0,
            None => count == 0,
        };
        Ok(Greeting {
            others: others.collect::<syn::Result<_>>()?,
            own_role: meeting.own_role.clone(),
            peer_role: name_of(&peer.role),
            is_last,
        })
    }

    /// The communication with `named`, at the place of the whole `run_with`.
    fn open_with(
        &mut self,
        meeting: &Meeting,
        named: &Named,
        method: Expr,
    ) -> syn::Result<ParsedCall> {
        let parsed = self.read_with(named, method)?;
        let parsed = ParsedCall { extent: meeting.extent, text: meeting.text.clone(), ..parsed };
        Ok(self.with_member(parsed, &named.player))
    }

    fn meeting_message(
        &mut self,
        meeting: &Meeting,
        named: &Named,
        is_send: bool,
        greeting: Option<Greeting>,
    ) -> syn::Result<MeetingMessage> {
        let (lanes, entry) = (&meeting.lanes, names::local("entry"));
        let span = names::near(meeting.extent.first);
        let ticket = quote_spanned!(span=> __chorex::Ticket<#lanes>);
        let method = match (is_send, named.is_family) {
            (true, false) => parse_quote!(p.send::<#ticket>(ticket)),
            (true, true) => parse_quote!(p.broadcast::<#ticket>(ticket)),
            (false, false) => parse_quote!(p.recv::<#ticket>()),
            (false, true) => parse_quote!(p.gather::<#ticket>()),
        };
        let parsed = self.open_with(meeting, named, method)?;
        let is_family = named.is_family;
        let value =
            is_send.then(|| Box::new(Expr::Verbatim(quote_spanned!(span=> #entry.ticket()))));
        let race = meeting.lost.filter(|_| !is_send).map(|_| {
            let start = self.blank();
            [std::mem::replace(&mut self.body.cursor, start), start]
        });
        let site = Site::new(self.program.sites.len());
        let operand = Operand { value, sent: Formula::unknown() };
        let marker = self.emit_communication(parsed, Vec::new(), operand);
        let step = MeetingStep { part: meeting.part.clone(), greeting };
        self.program.template.meetings.insert(site, step);
        if let (Some([at, start]), Some(lost)) = (race, meeting.lost) {
            let (site, otherwise) = (self.part_race(meeting), self.blank());
            let arms = [start, lost].map(|start| RaceArm { start, guard: None, pattern: None });
            self.program.template.set(at, Instruction::Race { site, arms: arms.into(), otherwise });
        }
        Ok(MeetingMessage { site, marker, role: name_of(&named.role), is_send, is_family })
    }

    fn part_race(&mut self, meeting: &Meeting) -> Site {
        self.site(meeting.extent, meeting.text.clone(), SiteKind::Race)
    }

    /// Lowers the part itself, if the other player may fail: either it finishes, or that player has
    /// failed. Gives the marker of the wait for that failure, and the variable that says which.
    fn outlive(&mut self, meeting: &Meeting) -> syn::Result<Option<(Expr, VariableId)>> {
        let (Some(lost), [other]) = (meeting.lost, &meeting.others[..]) else { return Ok(None) };
        let (at, finished, end) = (self.body.cursor, self.blank(), self.blank());
        let (site, outcome) = (self.part_race(meeting), self.temporary());
        self.program.template.outcomes.push(outcome);
        self.race_timer(site, [at, lost, finished]);
        self.body.cursor = lost;
        let parsed = self.open_with(meeting, other, parse_quote!(p.ended()))?;
        let ended = self.communicate(parsed, Vec::new(), None);
        self.narrow_ending(lost, Ending::Failed);
        for (variant, next) in [(parse_quote!(Err(())), finished), (parse_quote!(Ok(())), end)] {
            let variant = self.formula(&variant);
            self.assign(outcome.into(), variant, meeting.extent);
            self.emit(Instruction::Goto(end), next);
        }
        Ok(Some((ended, outcome)))
    }
}

/// rustc would advise leaving out the module's own name, which `run_with` needs.
fn hide_from_lints(process: &mut Expr) {
    if let Expr::Call(call) = process
        && let Expr::Path(function) = &mut *call.func
        && let Some(first) = function.path.segments.first_mut()
    {
        first.ident.set_span(crate::tokens::names::near(first.ident.span()));
    }
}
