//! `run_with`: a process plays a role of another module, which is then a *part*.
//!
//! This file reads the call, and refuses players that cannot be right. `meeting` lowers it.

mod meeting;

use chorex_core::template::{InstructionId, Replicas};
use quote::quote;
use syn::visit_mut::VisitMut;
use syn::{Expr, ExprMethodCall, GenericArgument, Ident, Path, PathArguments, Type, parse_quote};

use super::program::Hole;
use super::{Lowerer, Peer};
use crate::tokens::expressions::{bare, plain_ident, take};
use crate::tokens::{Extent, name_of, names, text};

pub const CANCELS_PART: &str = "a part cannot be raced: its other players would be left in the \
                                middle of it\nhelp: put the `select!` or the `timeout` inside the \
                                part's module, or give the whole run a `deadline`";

/// A role that a `run_with` names, once its player is known.
struct Named {
    role: Ident,
    /// As it is written: `server`, `worker[i]`, `w` or `worker`.
    player: Expr,
    peer: Peer,
    is_family: bool,
}

/// A well-formed `run_with`.
struct Meeting {
    /// The last segment of the module's path.
    part: String,
    own_role: String,
    /// The type of the part's lanes.
    lanes: Type,
    extent: Extent,
    text: String,
    /// In the order of the meeting, without the role of the process itself.
    others: Vec<Named>,
    /// How many of those come before the process itself.
    before: usize,
    /// The process's own family, if that is named for its role.
    siblings: Option<Named>,
    /// Where to go if the other player may fail, and has.
    lost: Option<InstructionId>,
}

fn refusal<T>(tokens: &impl quote::ToTokens, message: impl std::fmt::Display) -> syn::Result<T> {
    Err(syn::Error::new_spanned(tokens, message))
}

/// The `p` of `p` or `p[i]`.
fn player_name(player: &Expr) -> Option<&Ident> {
    match bare(player) {
        Expr::Index(indexed) => plain_ident(bare(&indexed.expr)),
        name => plain_ident(name),
    }
}

/// The module of `module::role::<..>(..)`, and the last segment.
fn split_role(receiver: &Expr) -> syn::Result<(Path, syn::PathSegment)> {
    if let Expr::Call(call) = bare(receiver)
        && let Expr::Path(function) = bare(&call.func)
        && function.qself.is_none()
        && let [module @ .., role] = &Vec::from_iter(function.path.segments.iter().cloned())[..]
        && !module.is_empty()
    {
        let segments = module.iter().cloned().collect();
        return Ok((Path { leading_colon: function.path.leading_colon, segments }, role.clone()));
    }
    refusal(
        receiver,
        "the check must see which module and which role this is\nhelp: write both here, as in \
         `module::role(..).run_with(..)`; `self` is the module around this process",
    )
}

/// The type of the lanes of `module`, with the arguments that `role` is given.
fn lanes_type(module: &Path, role: &syn::PathSegment) -> Type {
    let given = match &role.arguments {
        PathArguments::AngleBracketed(given) => Vec::from_iter(&given.args),
        _ => Vec::new(),
    };
    let arguments = given.into_iter().filter_map(|argument| match argument {
        GenericArgument::Lifetime(_) => None,
        GenericArgument::Type(Type::Infer(_)) => Some(quote!(__chorex::TypeMissingInRunWith)),
        argument => Some(quote!(#argument)),
    });
    let (alias, arguments) = (names::lanes_of_role(&role.ident), Vec::from_iter(arguments));
    let arguments = (!arguments.is_empty()).then(|| quote!(<#(#arguments),*>));
    parse_quote!(#module::#alias #arguments)
}

impl Lowerer<'_> {
    /// The call, if `expr` is a `run_with` that cannot be a method of the user's.
    pub(super) fn part_call<'e>(&self, expr: &'e Expr) -> Option<&'e ExprMethodCall> {
        let Expr::MethodCall(call) = bare(expr) else { return None };
        let names_player = |argument: &Expr| {
            matches!(bare(argument), Expr::Assign(_))
                || player_name(argument).is_some_and(|name| self.peer(name).is_some())
        };
        (call.method == "run_with" && call.args.iter().any(names_player)).then_some(call)
    }

    /// The type arguments of the role, if `expr` is a `run_with`.
    pub(super) fn role_arguments(&self, expr: &Expr) -> Option<PathArguments> {
        Some(split_role(&self.part_call(expr)?.receiver).ok()?.1.arguments)
    }

    pub(super) fn run_with(&mut self, expr: &mut Expr) {
        let Expr::MethodCall(mut call) = take(expr) else { return };
        let read = split_role(&call.receiver).and_then(|(module, role)| {
            let meeting = self.read_meeting(&call, &module, &role)?;
            Ok((module, role.ident, meeting))
        });
        let lowered = read.and_then(|(module, role, meeting)| {
            self.visit_expr_mut(&mut call.receiver);
            self.lower_meeting(call, (module, role), meeting)
        });
        *expr = lowered.unwrap_or_else(|error| {
            self.errors.push(error);
            self.program.add_hole(Hole::Refused)
        });
    }

    fn read_meeting(
        &mut self,
        call: &ExprMethodCall,
        module: &Path,
        role: &syn::PathSegment,
    ) -> syn::Result<Meeting> {
        if let Some(turbofish) = &call.turbofish {
            return refusal(turbofish, "type arguments go on the role: `module::role::<..>(..)`");
        }
        let own_role = name_of(&role.ident);
        let mut others: Vec<Named> = Vec::new();
        for argument in &call.args {
            let named = self.read_player(argument)?;
            self.refuse_clash(&named, &others, &own_role)?;
            others.push(named);
        }
        let siblings = others.extract_if(.., |named| name_of(&named.role) == own_role).next();
        if let Some(fallible) = others.iter().chain(&siblings).find(|named| named.peer.may_fail)
            && (fallible.is_family || call.args.len() > 1)
        {
            let message = format!(
                "`{}` may fail, so it can play only in a part with one other player\nhelp: run a \
                 part with each such player in turn; `run_with` then gives a `Result`",
                text::full(&fallible.player)
            );
            return refusal(&fallible.player, message);
        }
        // A service leads, so that it can be left waiting at a meeting to which nobody comes.
        // Members come last, so that `next()` finds the one that has come.
        let rank = |definition: usize, role: String| {
            let (is_service, is_family) = self.kinds[definition];
            (!is_service, is_family, role)
        };
        others.sort_by_key(|named| rank(named.peer.index, name_of(&named.role)));
        let own_rank = rank(self.definition, own_role.clone());
        let is_before = |named: &Named| rank(named.peer.index, name_of(&named.role)) < own_rank;
        let part = match module.segments.last().map(|last| name_of(&last.ident)) {
            Some(name) if name != "self" => name,
            _ => self.module.to_owned(),
        };
        let players = call.args.iter().map(text::brief).collect::<Vec<_>>().join(", ");
        Ok(Meeting {
            text: format!("{part}::{own_role}(..).run_with({players})"),
            extent: Extent { last: call.paren_token.span.close(), ..Extent::of(&call.receiver) },
            before: others.partition_point(is_before),
            lanes: lanes_type(module, role),
            lost: None,
            part,
            own_role,
            others,
            siblings,
        })
    }

    fn read_player(&self, argument: &Expr) -> syn::Result<Named> {
        let (role, player) = match bare(argument) {
            Expr::Assign(named) if let Some(role) = plain_ident(&named.left) => {
                (role.clone(), bare(&named.right).clone())
            }
            _ => return refusal(argument, "say which role this is for: `role = process`"),
        };
        let Some(peer) = player_name(&player).and_then(|name| self.peer(name)) else {
            let message = format!(
                "`{}` is not a process of this module\nhelp: a role is played by a process, by \
                 one member of a family, or by a whole family",
                text::brief(&player)
            );
            return refusal(&player, message);
        };
        let is_family = peer.replicas.is_some() && !matches!(player, Expr::Index(_));
        if is_family && peer.replicas == Some(Replicas::Open) {
            let name = text::full(&player);
            let message = format!(
                "the members of `{name}` come and go, so they cannot all meet for a part\nhelp: \
                 run a part with one at a time, as in `while let Some(member) = {name}.next()`"
            );
            return refusal(&player, message);
        }
        Ok(Named { role, player, peer, is_family })
    }

    /// Refuses a role that has two players, and a player that has two roles.
    fn refuse_clash(&self, named: &Named, earlier: &[Named], own_role: &str) -> syn::Result<()> {
        let (role, player) = (name_of(&named.role), text::full(&named.player));
        let is_own_definition = named.peer.index == self.definition;
        let overlaps = |other: &&Named| {
            other.peer.index == named.peer.index
                && (other.is_family || named.is_family || text::full(&other.player) == player)
        };
        if earlier.iter().any(|other| name_of(&other.role) == role) {
            refusal(&named.role, format!("the role `{role}` is named twice"))
        } else if role == own_role && !(is_own_definition && named.is_family) {
            let message = format!(
                "the role `{role}` is taken twice: this process plays it\nhelp: name only the \
                 other roles"
            );
            refusal(&named.role, message)
        } else if let Some(other) = earlier.iter().find(overlaps) {
            let message = format!("`{player}` cannot play both `{}` and `{role}`", other.role);
            refusal(&named.player, message)
        } else if role != own_role
            && is_own_definition
            && (named.is_family || !self.kinds[self.definition].1)
        {
            refusal(&named.player, format!("`{player}` cannot play both `{own_role}` and `{role}`"))
        } else {
            Ok(())
        }
    }

    fn is_own_module(&self, module: &Path) -> bool {
        let segments = Vec::from_iter(module.segments.iter().map(|it| name_of(&it.ident)));
        match &segments[..] {
            _ if module.leading_colon.is_some() => false,
            [only] => only == "self" || only == self.module && !self.is_own_name_hidden,
            [parent, name] => parent == "super" && name == self.module,
            _ => false,
        }
    }
}
