//! What the macros and methods of the standard library and its usual companions are taken to do.
//!
//! These are judged by name. Each use says what happens if a name means something else.

use syn::Macro;

use super::name_of;

pub fn macro_name(call: &Macro) -> String {
    call.path.segments.last().map(|last| name_of(&last.ident)).unwrap_or_default()
}

fn is_listed(list: &str, name: &str) -> bool {
    list.split_whitespace().any(|listed| listed == name)
}

/// Whether the macro is a plain expression: it declares nothing, and does nothing to its arguments
/// that they do not show.
pub fn is_plain_macro(name: &str) -> bool {
    let standard = "assert assert_eq assert_ne cfg concat dbg debug_assert debug_assert_eq \
                    debug_assert_ne env eprint eprintln format format_args include_bytes \
                    include_str matches option_env panic print println stringify todo \
                    unimplemented unreachable vec";
    let companions = "anyhow bail ensure eyre json trace debug info warn error";
    is_listed(standard, name) || is_listed(companions, name)
}

/// Whether the method gives the same result each time, on a value that has not changed.
pub fn is_pure_method(name: &str) -> bool {
    let pure = "as_deref as_ref as_slice as_str contains contains_key ends_with eq first is_empty \
                is_err is_negative is_none is_ok is_positive is_some is_zero last len ne \
                starts_with trim";
    is_listed(pure, name)
}

/// Whether the method leaves its receiver as it is.
pub fn is_reading_method(name: &str) -> bool {
    let reading = "chars checked_add checked_sub clone cmp expect get into iter keys to_owned \
                   to_string to_vec unwrap unwrap_or values";
    is_pure_method(name) || keeps_success(name) || is_listed(reading, name)
}

/// Whether the method gives the guard of a lock or a cell.
pub fn is_locking_method(name: &str) -> bool {
    is_listed("borrow borrow_mut lock read try_lock try_read try_write write", name)
}

/// Whether the method gives an iterator that borrows from its receiver.
pub fn is_borrowing_method(name: &str) -> bool {
    let borrowing = "bytes char_indices chars chunks drain iter iter_mut keys lines range \
                     split_whitespace values values_mut windows";
    is_listed(borrowing, name) || name.starts_with("split") && name != "split_off"
}

/// Whether the method turns one iterator into another, and borrows nothing more.
pub fn is_iterator_adaptor(name: &str) -> bool {
    let adaptors = "cloned copied enumerate filter filter_map flat_map flatten into_iter \
                    into_keys into_values map rev skip skip_while step_by take take_while";
    is_listed(adaptors, name)
}

/// Whether the method makes an `Ok` of an `Ok`, and an `Err` of an `Err`.
pub fn keeps_the_error(name: &str) -> bool {
    is_listed("context inspect inspect_err map map_err with_context wrap_err", name)
}

/// Whether the type with this path is a future.
pub fn is_future_type(path: &[String]) -> bool {
    let Some((name, modules)) = path.split_last() else { return false };
    let is_oneshot = name == "Receiver" && modules.last().is_none_or(|module| module == "oneshot");
    is_oneshot || name.ends_with("Future") || is_listed("JoinHandle Sleep", name)
}

/// Whether the function or method gives up on the future that is its last argument, at some point.
pub fn races_its_argument(name: &str) -> bool {
    is_listed("run_until_cancelled timeout timeout_at", name)
}

/// Whether the method gives an `Ok` or a `Some` exactly when its receiver is one.
pub fn keeps_success(name: &str) -> bool {
    keeps_the_error(name) || is_listed("ok ok_or ok_or_else", name)
}

/// Whether a word in a type is a primitive, one of the prelude's types, or the `static` of a
/// lifetime.
pub fn is_standard_type(word: &str) -> bool {
    let primitives = "bool char f32 f64 i8 i16 i32 i64 i128 isize str u8 u16 u32 u64 u128 usize";
    is_listed(primitives, word) || is_listed("Box Option Result String Vec static", word)
}
