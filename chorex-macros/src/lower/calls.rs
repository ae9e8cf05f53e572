//! Reads a call on a process, such as `worker[i].send(x)`, and reports one whose form is wrong.

use chorex_core::template::{Audience, Order, Peers};
use proc_macro2::Span;
use syn::visit_mut::VisitMut;
use syn::{Expr, ExprMethodCall, GenericArgument, Path, Type, TypePath};

use super::program::{Binder, Communication, Hole, Label, Operation};
use super::{Lowerer, Peer};
use crate::tokens::expressions::{bare, bare_mut, plain_ident};
use crate::tokens::{Extent, name_of, text, types};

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
    TrySend,
    TrySelect,
    Close,
    Ended,
    Bind(Binder),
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
            "try_send" => Self::TrySend,
            "try_select" => Self::TrySelect,
            "close" => Self::Close,
            "ended" => Self::Ended,
            "next" => Self::Bind(Binder::Next),
            "iter" => Self::Bind(Binder::Visit(Order::Index)),
            "as_ready" => Self::Bind(Binder::Visit(Order::Ready)),
            "get" => Self::Bind(Binder::Get),
            _ => return None,
        })
    }

    /// Whether an unknown name with this method is most likely a misspelt process.
    pub fn suggests_a_process(self) -> bool {
        !matches!(self, Self::TrySend | Self::Close | Self::Ended | Self::Bind(_))
    }

    pub fn of(call: &ExprMethodCall) -> Option<Self> {
        Self::named(&name_of(&call.method))
    }

    fn operation(self) -> Operation {
        match self {
            Self::Send
            | Self::Broadcast
            | Self::Scatter
            | Self::SendAll
            | Self::SendStream
            | Self::TrySend => Operation::Send,
            Self::Recv | Self::Gather | Self::RecvAll => Operation::Receive,
            Self::Select | Self::TrySelect => Operation::Select,
            Self::Close => Operation::Close,
            Self::Ended => Operation::Ended,
            Self::Offer => Operation::Offer,
            Self::Bind(binder) => Operation::Bind(binder),
        }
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

pub fn selected_label(choice: &Expr) -> Option<Label> {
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

    /// Lowers the `i` of a `receiver` such as `worker[i]`, or notes the name of a held member.
    pub(super) fn with_member(&mut self, mut parsed: ParsedCall, receiver: &Expr) -> ParsedCall {
        if let (Audience::Member(known), Expr::Index(indexed)) =
            (&parsed.communication.peers.audience, bare(receiver))
        {
            let index = parsed.member.insert(indexed.index.clone());
            self.visit_expr_mut(index);
            if known.is_basic() {
                self.hold_to(index, known);
            }
        } else if let Audience::Held(_) = parsed.communication.peers.audience {
            parsed.member = Some(Box::new(bare(receiver).clone()));
        }
        parsed
    }

    pub(super) fn read_call(&mut self, call: &ExprMethodCall) -> syn::Result<ParsedCall> {
        let verb = name_of(&call.method);
        let (Some(peer), Some(method)) = (self.addressee(call), Method::named(&verb)) else {
            return Err(syn::Error::new_spanned(call, "this is not a communication"));
        };
        let operation = method.operation();
        let receiver = self.receiver_text(call);
        let is_get = method == Method::Bind(Binder::Get);
        if call.args.len() != usize::from(operation.is_outgoing() || is_get) {
            let message = match operation {
                _ if is_get => "`get` takes the index of a member".to_owned(),
                Operation::Send => {
                    format!("`{verb}` takes one value: use a tuple for several, and `()` for none")
                }
                Operation::Select => {
                    format!("`{verb}` takes one label, as in `{receiver}.{verb}(Done)`")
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
        if annotation.is_some() && !operation.moves_message() {
            return Err(syn::Error::new_spanned(
                &call.turbofish,
                format!("`{verb}` takes no type"),
            ));
        }
        let value_text = call.args.first().map(text::brief).unwrap_or_default();
        let method_text = format!("{receiver}.{verb}");
        let text = format!("{method_text}({value_text})");
        let audience = self.audience(call, peer, method)?;
        if matches!(method, Method::Bind(_)) || peer.replicas.is_some_and(|of| of.fixed().is_none())
        {
            self.program.family_ports.insert((self.definition, peer.index));
        }
        let extent = Extent { first: first_span(call), last: call.paren_token.span.close() };
        let communication = Communication {
            operation,
            peers: Peers { definition: peer.index, audience },
            annotation,
            is_type_in_doubt: self.scope.may_hide_types,
            literal_type: (call.args.first().filter(|_| operation == Operation::Send))
                .and_then(types::of_literal),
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
}

fn first_span(call: &ExprMethodCall) -> Span {
    match receiver_root(call) {
        Expr::Path(path) => path.path.segments[0].ident.span(),
        _ => call.method.span(),
    }
}
