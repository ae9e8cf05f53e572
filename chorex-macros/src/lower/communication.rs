//! Sends, receives and selections.

use chorex_core::Site;
use chorex_core::template::{Audience, Formula, Instruction, Part, Peers};
use proc_macro2::{Literal, Span, TokenStream};
use quote::ToTokens;
use syn::visit_mut::{self, VisitMut};
use syn::{Expr, ExprMethodCall, GenericArgument, Path, Type, TypePath};

use super::generic_procedures::parameter_type;
use super::opaque::Barrier;
use super::program::{Communication, Hole, Label, Operation, SiteKind, hole_index};
use super::{Lowerer, Peer};
use crate::tokens::expressions::{bare, bare_mut, plain_ident, take};
use crate::tokens::{Extent, name_of, names, text, types};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Method {
    Send,
    Recv,
    Select,
    Offer,
    Broadcast,
    Scatter,
    Gather,
    SendAll,
    SendStream,
    RecvAll,
}

impl Method {
    pub fn named(name: &str) -> Option<Self> {
        Some(match name {
            "send" => Self::Send,
            "recv" => Self::Recv,
            "select" => Self::Select,
            "offer" => Self::Offer,
            "broadcast" => Self::Broadcast,
            "scatter" => Self::Scatter,
            "gather" => Self::Gather,
            "send_all" => Self::SendAll,
            "send_stream" => Self::SendStream,
            "recv_all" => Self::RecvAll,
            _ => return None,
        })
    }

    pub fn of(call: &ExprMethodCall) -> Option<Self> {
        Self::named(&name_of(&call.method))
    }

    fn operation(self) -> Operation {
        match self {
            Self::Send | Self::Broadcast | Self::Scatter | Self::SendAll | Self::SendStream => {
                Operation::Send
            }
            Self::Recv | Self::Gather | Self::RecvAll => Operation::Receive,
            Self::Select => Operation::Select,
            Self::Offer => Operation::Offer,
        }
    }
}

pub fn fact_to_rust(fact: &Formula) -> TokenStream {
    match fact.part() {
        Part::Size(size) => Literal::usize_suffixed(*size).into_token_stream(),
        _ => names::member().into_token_stream(),
    }
}

/// The `p` of `p.send(..)` or `p[i].send(..)`.
pub fn receiver_root(call: &ExprMethodCall) -> &Expr {
    match bare(&call.receiver) {
        Expr::Index(indexed) => bare(&indexed.expr),
        root => root,
    }
}

/// The label that `path` names, and the enum that it says the label belongs to.
pub fn label_of(path: &Path, needs_value: bool) -> Option<Label> {
    let name = name_of(&path.segments.last()?.ident);
    let owner = (path.segments.len() > 1).then(|| {
        let segments = path.segments.iter().take(path.segments.len() - 1).cloned().collect();
        let path = Path { leading_colon: path.leading_colon, segments };
        Type::Path(TypePath { attrs: Vec::new(), qself: None, path })
    });
    (!name.starts_with(|first: char| first.is_lowercase() || first == '_')).then_some(Label {
        name,
        path: path.clone(),
        owner,
        needs_value,
    })
}

fn selected_label(choice: &Expr) -> Option<Label> {
    match bare(choice) {
        Expr::Path(unit) if unit.qself.is_none() => label_of(&unit.path, false),
        Expr::Struct(record) if record.qself.is_none() => label_of(&record.path, true),
        Expr::Call(tuple) => match bare(&tuple.func) {
            Expr::Path(variant) if variant.qself.is_none() => label_of(&variant.path, true),
            _ => None,
        },
        _ => None,
    }
}

/// A communication whose form has been checked, before its operands are lowered.
pub struct ParsedCall {
    pub communication: Communication,
    pub extent: Extent,
    pub text: String,
    pub member: Option<Box<Expr>>,
}

impl Lowerer<'_> {
    /// The process that `call` is made on.
    pub(super) fn addressee(&self, call: &ExprMethodCall) -> Option<Peer> {
        self.peer(plain_ident(receiver_root(call))?)
    }

    pub(super) fn peer_method(&self, expr: &Expr) -> Option<Method> {
        match bare(expr) {
            Expr::MethodCall(call) if self.addressee(call).is_some() => Method::of(call),
            _ => None,
        }
    }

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
                (Audience::All, _) => None,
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

    /// Replaces `family.len()` and `family.index()` by their values.
    pub(super) fn expand_family_fact(&mut self, expr: &mut Expr) -> bool {
        match self.family_call(expr) {
            None => return false,
            Some(fact)
                if matches!((fact.part(), self.barrier), (Part::Member, Some(Barrier::Item))) =>
            {
                self.refuse(
                    expr,
                    "a function that does not communicate has no member's number of its \
                     own\nhelp: pass the number to it as an argument",
                )
            }
            Some(fact) => *expr = Expr::Verbatim(fact_to_rust(&fact)),
        }
        true
    }

    pub(super) fn method_call(&mut self, expr: &mut Expr) {
        if self.expand_family_fact(expr) {
            return;
        }
        let Expr::MethodCall(call) = expr else { return };
        let method = Method::of(call);
        let name = plain_ident(receiver_root(call)).map(name_of).unwrap_or_default();
        match (self.addressee(call), method) {
            (None, Some(_)) if self.is_unknown_peer(call) => self.refuse_unknown_peer(expr),
            (None, _) => {
                visit_mut::visit_expr_method_call_mut(self, call);
                self.method_effect(call);
                if call.method == "unwrap" || call.method == "expect" {
                    self.note_passed_on(&call.receiver);
                }
            }
            (Some(peer), None) => {
                let message = match (call.method.to_string().as_str(), peer.replicas) {
                    ("index", Some(_)) => format!(
                        "`{name}.index()` is a member's own number, so only `{name}` has one"
                    ),
                    (_, Some(_)) => format!(
                        "a family has no `{}`: there are `broadcast`, `scatter`, `gather`, \
                         `select`, `len` and `index`, and `{name}[i]` is one member",
                        call.method
                    ),
                    (_, None) => format!(
                        "a process has no `{}`: there are `send`, `recv`, `select`, `offer`, \
                         `send_all`, `send_stream` and `recv_all`",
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
            (Some(_), Some(method @ (Method::SendAll | Method::SendStream))) => {
                self.send_all(expr, method)
            }
            (Some(_), Some(_)) => self.communication(expr),
        }
    }

    pub(super) fn is_unknown_peer(&self, call: &ExprMethodCall) -> bool {
        plain_ident(receiver_root(call)).is_some_and(|ident| {
            let name = name_of(ident);
            name.starts_with(char::is_lowercase)
                && name != "self"
                && self.peer(ident).is_none()
                && self.scope.get(ident).is_none()
                && !self.macro_words.contains(&name)
        })
    }

    pub(super) fn refuse_unknown_peer(&mut self, expr: &mut Expr) {
        let Expr::MethodCall(call) = bare(expr) else { return };
        let root = receiver_root(call);
        let mut others: Vec<(&String, &Peer)> =
            self.peers.iter().filter(|(_, peer)| peer.index != self.definition).collect();
        others.sort_by_key(|(_, peer)| peer.index);
        let others: Vec<String> = others.iter().map(|(name, _)| format!("`{name}`")).collect();
        let help = match others.as_slice() {
            [] => "declare it as an `async fn` in this module".to_owned(),
            [only] => format!("the other process is {only}"),
            _ => format!("the other processes are {}", others.join(", ")),
        };
        self.errors.on(
            root,
            format!("there is no process or variable named `{}`\nhelp: {help}", text::full(root)),
        );
        *expr = self.program.add_hole(Hole::Refused);
    }

    fn communication(&mut self, expr: &mut Expr) {
        let Some(parsed) = self.open(expr) else { return };
        let Expr::MethodCall(mut call) = take(expr) else { return };
        *expr = self.communicate(parsed, call.attrs, call.args.pop());
    }

    /// Lowers a send, a receive or a selection, after its `value`. Gives the marker of its hole.
    pub(super) fn communicate(
        &mut self,
        ParsedCall { mut communication, extent, text, member }: ParsedCall,
        attrs: Vec<syn::Attribute>,
        value: Option<Expr>,
    ) -> Expr {
        let (mut value, mut sent) = (value.map(Box::new), Formula::unknown());
        if let Some(value) = &mut value {
            let procedure =
                self.body.procedure.map(|procedure| &self.program.procedures[procedure]);
            communication.parameter_type = (procedure.filter(|_| communication.carries_value()))
                .and_then(|procedure| parameter_type(&procedure.signature, value))
                .filter(|_| !matches!(communication.peers.audience, Audience::Scattered))
                .cloned();
            if communication.operation == Operation::Select {
                communication.labels.extend(selected_label(value));
            }
            sent = self.sent_value(communication.operation, value);
        }
        let (peers, is_outgoing) = (communication.peers.clone(), value.is_some());
        let is_one_value = !matches!(
            (&peers.audience, is_outgoing),
            (Audience::Scattered, _) | (Audience::All, false)
        );
        let label = communication.labels.first().map(|label| label.name.clone());
        let site = self.communication_site(communication, extent, text);
        let (into, next) = (self.temporary(), self.blank());
        let sent = if is_one_value { sent } else { Formula::unknown() };
        let instruction = match label {
            Some(label) => Instruction::Select { site, to: peers, label, value: sent, next },
            None if is_outgoing => Instruction::Send { site, to: peers, value: sent, next },
            None => Instruction::Receive { site, from: peers, into, next },
        };
        self.emit(instruction, next);
        let into = (is_one_value && !is_outgoing).then_some(into);
        self.program.add_hole(Hole::Communication { site, attrs, member, value, into })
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

    /// Reads a call on a process. If its form is wrong, reports that and replaces `expr`.
    pub(super) fn open(&mut self, expr: &mut Expr) -> Option<ParsedCall> {
        let Expr::MethodCall(call) = bare_mut(expr) else { return None };
        match self.read_call(call) {
            Ok(parsed) => Some(self.with_member(parsed, &call.receiver)),
            Err(error) => {
                self.errors.push(error);
                *expr = self.program.add_hole(Hole::Refused);
                None
            }
        }
    }

    /// Lowers the `i` of a `receiver` such as `worker[i]`.
    pub(super) fn with_member(&mut self, mut parsed: ParsedCall, receiver: &Expr) -> ParsedCall {
        if let (Audience::Member(known), Expr::Index(indexed)) =
            (&parsed.communication.peers.audience, bare(receiver))
        {
            let index = parsed.member.insert(indexed.index.clone());
            self.visit_expr_mut(index);
            if known.is_basic() {
                self.hold_to(index, known);
            }
        }
        parsed
    }

    pub(super) fn read_call(&mut self, call: &ExprMethodCall) -> syn::Result<ParsedCall> {
        let verb = name_of(&call.method);
        let (Some(peer), Some(method)) = (self.addressee(call), Method::named(&verb)) else {
            return Err(syn::Error::new_spanned(call, "this is not a communication"));
        };
        let operation = method.operation();
        let receiver = text::full(&call.receiver);
        if call.args.len() != usize::from(operation.is_outgoing()) {
            let message = match operation {
                Operation::Send => {
                    format!("`{verb}` takes one value: use a tuple for several, and `()` for none")
                }
                Operation::Select => {
                    format!("`select` takes one label, as in `{receiver}.select(Done)`")
                }
                _ => format!("`{verb}` takes no arguments"),
            };
            return Err(syn::Error::new_spanned(call, message));
        }
        if operation == Operation::Select && selected_label(&call.args[0]).is_none() {
            return Err(syn::Error::new_spanned(
                &call.args[0],
                "the check must see which label this is: a capitalised name such as `Done`, or a \
                 variant such as `Reply::Found(value)`\nhelp: `match` on the value and select in \
                 each arm, or `send` it if the receiver's next communications do not depend on it",
            ));
        }
        let annotation = match call
            .turbofish
            .as_ref()
            .map(|turbofish| turbofish.args.iter().collect::<Vec<_>>())
            .as_deref()
        {
            None => None,
            Some([GenericArgument::Type(ty)]) => Some(ty.clone()),
            Some(_) => {
                return Err(syn::Error::new_spanned(
                    &call.turbofish,
                    "write one type here: that of the message",
                ));
            }
        };
        let value_text = call.args.first().map(text::brief).unwrap_or_default();
        let method_text = format!("{receiver}.{verb}");
        let text = format!("{method_text}({value_text})");
        let audience = self.audience(call, peer, method)?;
        let extent = Extent { first: first_span(call), last: call.paren_token.span.close() };
        let communication = Communication {
            operation,
            peers: Peers { definition: peer.index, audience },
            annotation,
            is_type_in_doubt: self.scope.may_hide_types,
            parameter_type: None,
            generic_type: None,
            labels: Vec::new(),
            method_text,
            value_text,
            is_stream: false,
            movable: None,
        };
        Ok(ParsedCall { communication, extent, text, member: None })
    }

    fn audience(
        &mut self,
        call: &ExprMethodCall,
        peer: Peer,
        method: Method,
    ) -> syn::Result<Audience> {
        let is_collective = matches!(method, Method::Broadcast | Method::Scatter | Method::Gather);
        let refuse = |message: String| Err(syn::Error::new_spanned(call, message));
        let (name, verb) = (text::full(receiver_root(call)), &call.method);
        let index = match bare(&call.receiver) {
            Expr::Index(indexed) => Some(&indexed.index),
            _ => None,
        };
        match (peer.replicas, index) {
            (None, _) if peer.index == self.definition => refuse(format!(
                "`{name}` cannot communicate with itself\nhelp: name another process, or keep the \
                 value in a variable"
            )),
            (None, None) if !is_collective => Ok(Audience::Only),
            (None, _) => refuse(format!(
                "`{name}` is a single process, not a family\nhelp: use `{name}.send(..)` and \
                 `{name}.recv()`, or give it `#[replicas(N)]`"
            )),
            (Some(_), Some(_)) if is_collective => {
                refuse(format!("`{verb}` is for the whole family: write `{name}.{verb}(..)`"))
            }
            (Some(_), Some(index)) => self.member_index(&name, index).map(Audience::Member),
            (Some(_), None)
                if matches!(method, Method::SendAll | Method::SendStream | Method::RecvAll) =>
            {
                refuse(format!(
                    "`{name}` is a family, and a stream is between two processes\nhelp: write \
                     `{name}[i].{verb}(..)` inside `for i in 0..{name}.len()`"
                ))
            }
            (Some(_), None) if !is_collective && method != Method::Select => refuse(format!(
                "`{name}` is a family: say which member\nhelp: write `{name}[i].{verb}(..)`, or \
                 use `broadcast`, `scatter` or `gather` for all of them"
            )),
            (Some(_), None) if peer.index == self.definition => refuse(format!(
                "the whole family includes this member, which cannot communicate with \
                 itself\nhelp: write `for i in 0..{name}.len() {{ if i != {name}.index() {{ .. }} \
                 }}`"
            )),
            (Some(_), None) if method == Method::Scatter => Ok(Audience::Scattered),
            (Some(_), None) => Ok(Audience::All),
        }
    }

    fn member_index(&mut self, family: &str, index: &Expr) -> syn::Result<Formula> {
        if let Some(formula) = self.fixed(index) {
            return Ok(formula.inferred(chorex_core::template::Type::Integer(Some(
                chorex_core::template::Width::USIZE,
            ))));
        }
        let unknown = self.unknown_number(index);
        let help = unknown.help().unwrap_or_else(|| {
            format!(
                "build it from literals, `{family}.len()`, a member's own `.index()`, and \
                 variables of loops such as `for i in 0..{family}.len()`; to choose at run time, \
                 write `if i == choice` in such a loop"
            )
        });
        let message = format!(
            "{}, and the index of a member must be known\nhelp: {help}",
            unknown.explanation()
        );
        Err(syn::Error::new_spanned(index, message))
    }
}

fn first_span(call: &ExprMethodCall) -> Span {
    match receiver_root(call) {
        Expr::Path(path) => path.path.segments[0].ident.span(),
        _ => call.method.span(),
    }
}
