//! Sends, receives and selections, `close` and `ended`.

use chorex_core::Site;
use chorex_core::template::{Audience, Ending, Formula, Instruction};
use syn::visit_mut::{self, VisitMut};
use syn::{Expr, GenericArgument, Type};

use super::Lowerer;
use super::calls::{Method, ParsedCall, receiver_root, selected_label};
use super::generic_procedures::parameter_type;
use super::program::{Communication, Hole, Operation, Patience, SiteKind, hole_index};
use crate::tokens::expressions::{bare, bare_mut, plain_ident, take};
use crate::tokens::{Extent, name_of, text, types};

/// What a send or a selection sends, once that is lowered.
pub struct Operand {
    pub value: Option<Box<Expr>>,
    /// What its receiver could learn.
    pub sent: Formula,
}

impl Lowerer<'_> {
    pub(super) fn receives(&self, expr: &Expr) -> bool {
        matches!(self.peer_method(expr), Some(Method::Recv | Method::Gather))
    }

    /// Takes the type in `let x: T = p.recv()` as that of the message.
    pub(super) fn annotate_receive(&mut self, lowered: &Expr, ty: &Type) {
        if let Some(&Hole::Communication { site, .. }) =
            hole_index(lowered).map(|hole| &self.program.holes[hole])
            && let SiteKind::Communication(communication) =
                &mut self.program.sites[site.index()].kind
            && communication.annotation.is_none()
        {
            communication.annotation = match (&communication.peers.audience, ty) {
                (Audience::All, Type::Array(array)) => Some((*array.elem).clone()),
                (Audience::All, _) => types::element_of_vec(ty).cloned(),
                _ => Some(ty.clone()),
            };
            self.refuse_local_types(site);
        }
    }

    /// Whether `expr` receives a value of a type that could be awaited in its turn.
    pub(super) fn may_receive_future(&self, expr: &Expr) -> bool {
        let (Some(Method::Recv), Expr::MethodCall(call)) = (self.peer_method(expr), bare(expr))
        else {
            return false;
        };
        let ty = call.turbofish.as_ref().and_then(|turbofish| turbofish.args.first());
        let Some(GenericArgument::Type(Type::Path(ty))) = ty else { return false };
        let name = ty.path.segments.last().map(|last| name_of(&last.ident)).unwrap_or_default();
        name.starts_with(char::is_uppercase)
            && !["String", "Vec", "Option", "Result"].contains(&name.as_str())
    }

    /// Refuses a message whose type only this process can name.
    fn refuse_local_types(&mut self, site: Site) {
        let Communication { annotation, labels, .. } = self.program.communication(site);
        let mut written =
            annotation.iter().chain(labels.iter().filter_map(|label| label.owner.as_ref()));
        let local = written.find_map(|ty| {
            let words = types::words(ty);
            let is_qualified = text::full(ty).contains("::");
            let name = self
                .scope
                .local_types
                .iter()
                .find(|&name| words.contains(name) && !is_qualified)?;
            Some((ty, name))
        });
        if let Some((ty, name)) = local {
            let message = format!(
                "`{name}` is declared inside this process, so the other end of the message cannot \
                 name it\nhelp: move `{name}` to the top of the module"
            );
            self.errors.on(ty, message);
        }
    }

    pub(super) fn communication_site(
        &mut self,
        mut communication: Communication,
        extent: Extent,
        text: String,
    ) -> Site {
        communication.annotation.iter_mut().for_each(|ty| self.visit_type_mut(ty));
        let site = self.site(extent, text, SiteKind::Communication(Box::new(communication)));
        self.refuse_local_types(site);
        self.body.effects += 1;
        site
    }

    pub(super) fn method_call(&mut self, expr: &mut Expr) {
        if self.expand_family_fact(expr) {
            return;
        } else if self.part_call(expr).is_some() {
            return self.run_with(expr);
        }
        let Expr::MethodCall(call) = expr else { return };
        let method = Method::of(call);
        let name = plain_ident(receiver_root(call)).map(name_of).unwrap_or_default();
        match (self.addressee(call), method) {
            (None, Some(method)) if method.suggests_a_process() && self.is_unknown_peer(call) => {
                self.refuse_unknown_peer(expr)
            }
            (None, _) => {
                visit_mut::visit_expr_method_call_mut(self, call);
                self.method_effect(call);
                if call.method == "unwrap" || call.method == "expect" {
                    self.note_passed_on(&call.receiver);
                    self.unwrapped(&call.receiver, None);
                }
            }
            (Some(peer), None) => {
                let message = match (call.method.to_string().as_str(), peer.replicas) {
                    ("index", Some(_)) => format!(
                        "`{name}.index()` is a member's own number, so only `{name}` has one"
                    ),
                    ("try_recv", _) => format!(
                        "a process has no `try_recv`\nhelp: write `timeout(Duration::ZERO, \
                         {}.recv()).await`",
                        text::full(&call.receiver)
                    ),
                    (_, Some(_)) => format!(
                        "a family has no `{}`: there are `broadcast`, `scatter`, `gather`, \
                         `select`, `close`, `len` and `index`, and `next`, `iter`, `as_ready` and \
                         `get` for one member at a time",
                        call.method
                    ),
                    (_, None) => format!(
                        "a process has no `{}`: there are `send`, `recv`, `select`, `offer`, \
                         `send_all`, `send_stream`, `recv_all`, `try_send`, `try_select`, `close` \
                         and `ended`",
                        call.method
                    ),
                };
                self.refuse(expr, message);
            }
            (Some(_), Some(Method::Offer)) => self.refuse(
                expr,
                format!(
                    "an offer must be matched on at once\nhelp: write `match {name}.offer() {{ \
                     Label => .., .. }}`"
                ),
            ),
            (Some(_), Some(Method::RecvAll)) => self.refuse(
                expr,
                format!(
                    "a stream must be looped over at once\nhelp: write `for item in \
                     {name}.recv_all::<T>() {{ .. }}`"
                ),
            ),
            (Some(_), Some(Method::Bind(binder))) => self.refuse_unbound(expr, binder),
            (Some(_), Some(method @ (Method::SendAll | Method::SendStream))) => {
                self.send_all(expr, method)
            }
            (Some(_), Some(Method::TrySend | Method::TrySelect)) => self.attempt(expr),
            (Some(_), Some(_)) => self.communication(expr),
        }
    }

    fn communication(&mut self, expr: &mut Expr) {
        let Some(parsed) = self.open(expr) else { return };
        let Expr::MethodCall(mut call) = take(expr) else { return };
        *expr = self.communicate(parsed, call.attrs, call.args.pop());
    }

    /// Lowers a communication other than an offer, after its `value`. Gives the marker of its hole.
    pub(super) fn communicate(
        &mut self,
        mut parsed: ParsedCall,
        attrs: Vec<syn::Attribute>,
        value: Option<Expr>,
    ) -> Expr {
        let operand = self.operand(&mut parsed.communication, value);
        self.emit_communication(parsed, attrs, operand)
    }

    pub(super) fn operand(
        &mut self,
        communication: &mut Communication,
        value: Option<Expr>,
    ) -> Operand {
        let Some(mut value) = value.map(Box::new) else {
            return Operand { value: None, sent: Formula::unknown() };
        };
        let procedure = self.body.procedure.map(|procedure| &self.program.procedures[procedure]);
        communication.parameter_type = (procedure.filter(|_| communication.carries_value()))
            .and_then(|procedure| parameter_type(&procedure.signature, &value))
            .filter(|_| !matches!(communication.peers.audience, Audience::Scattered))
            .cloned();
        if communication.operation == Operation::Select {
            communication.labels.extend(selected_label(&value));
        }
        let sent = self.sent_value(communication.operation, &mut value);
        Operand { value: Some(value), sent }
    }

    /// Sets the instruction at the cursor, and gives the marker of its hole.
    pub(super) fn emit_communication(
        &mut self,
        ParsedCall { communication, extent, text, member, .. }: ParsedCall,
        attrs: Vec<syn::Attribute>,
        Operand { value, sent }: Operand,
    ) -> Expr {
        let (peers, operation) = (communication.peers.clone(), communication.operation);
        let is_one_value = !matches!(
            (&peers.audience, operation.is_outgoing()),
            (Audience::Scattered, _) | (Audience::All, false)
        );
        let label = communication.labels.first().map(|label| label.name.clone());
        let site = self.communication_site(communication, extent, text);
        let (into, next) = (self.temporary(), self.blank());
        let sent = if is_one_value { sent } else { Formula::unknown() };
        let instruction = match (label, operation) {
            (Some(label), _) => Instruction::Select { site, to: peers, label, value: sent, next },
            (None, Operation::Send | Operation::Select) => {
                Instruction::Send { site, to: peers, value: sent, next }
            }
            (None, Operation::Receive | Operation::Offer) => {
                Instruction::Receive { site, from: peers, into, next }
            }
            (None, Operation::Ended) => {
                Instruction::Ended { site, peer: peers, ending: Ending::Any, next }
            }
            (None, Operation::Close) => Instruction::Close { site, peers, next },
            (None, Operation::Bind(_)) => unreachable!("`families` lowers what binds a member"),
        };
        self.emit(instruction, next);
        let into = (is_one_value && operation == Operation::Receive).then_some(into);
        let patience = Patience::Endless;
        self.program.add_hole(Hole::Communication { site, attrs, member, value, into, patience })
    }

    /// Lowers the operand of a send or a selection, and gives what its receiver could learn.
    fn sent_value(&mut self, operation: Operation, value: &mut Expr) -> Formula {
        match (operation, bare_mut(value)) {
            (Operation::Send, _) => self.lower_value(value).formula(),
            (_, Expr::Call(variant)) if variant.args.len() == 1 => {
                self.lower_value(&mut variant.args[0]).formula()
            }
            _ => {
                self.visit_expr_mut(value);
                Formula::unknown()
            }
        }
    }
}
