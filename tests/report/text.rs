//! The text report, and how the command treats its streams and files.

use crate::{
    assert_has, command,
    profiles::{CAVEATS, PARSER, build, doubtful, stage},
    report,
};
use heapfit::profile::Profile;
use heapfit_testkit::{Scratch, finish, refuse, succeed};
use nix::pty::{Winsize, openpty};
use std::{fs::File, io::Read, process::Command};
use unicode_width::UnicodeWidthStr;

/// What the command shows on a terminal of 80 columns and 24 rows.
fn on_terminal(mut command: Command) -> String {
    let terminal = openpty(&Winsize { ws_row: 24, ws_col: 80, ws_xpixel: 0, ws_ypixel: 0 }, None).unwrap();
    command.env("TERM", "xterm").stderr(terminal.slave.try_clone().unwrap()).stdout(terminal.slave).status().unwrap();
    drop(command);
    let (mut shown, mut screen) = (Vec::new(), File::from(terminal.master));
    nix::fcntl::fcntl(&screen, nix::fcntl::F_SETFL(nix::fcntl::OFlag::O_NONBLOCK)).unwrap();
    // Reading a terminal always ends in an error.
    screen.read_to_end(&mut shown).unwrap_err();
    String::from_utf8(shown).unwrap().replace('\r', "")
}

fn without_colour(scratch: &Scratch, words: &str) -> String {
    let mut command = command(scratch, words);
    command.env("NO_COLOR", "1");
    on_terminal(command)
}

#[test]
fn findings_come_first_and_tables_follow() {
    let text = report(&stage(&build(&PARSER)), "app.heapfit");
    let (findings, tables) = text.split_once("\n\n").unwrap();
    assert_has(
        findings,
        &["app: 10,000 allocations", "72 B or 24 B or 4,360 B", "60% are by parse_token (app.c:5) under main"],
    );
    assert_has(
        findings,
        &["Short-lived   parse_token", "Long-lived    new_page (app.c:3): 3.3 MiB", "glibc loses 7.0 KiB"],
    );
    assert_has(tables, &["6,200", "62%", "██████████", "≥ 537 ms", "← load_table (app.c:1) ← main (app.c:2)"]);
}

#[test]
fn it_fits_a_terminal_and_respects_no_color() {
    let names: Vec<String> = (0..30).map(|number| format!("site_{number}")).collect();
    let stacks: Vec<[&str; 2]> = names.iter().map(|name| [name, "main"]).collect();
    let rows: Vec<_> =
        (1..).zip(&stacks).map(|(number, stack)| (&stack[..], number * 8, number * 100, number)).collect();
    let scratch = stage(&build(&rows));
    let plain = without_colour(&scratch, "app.heapfit");
    assert!((20..24).contains(&plain.lines().count()) && !plain.contains('\x1b'), "{plain}");
    assert!(plain.lines().all(|line| line.width() <= 80), "{plain}");
    assert_has(&without_colour(&scratch, "app.heapfit --top 30"), &["site_0"]);
    assert_has(&without_colour(&scratch, "app.heapfit --format pprof"), &["name a file with -o"]);

    let mut coloured = command(&scratch, "app.heapfit");
    coloured.env_remove("NO_COLOR");
    assert_has(&on_terminal(coloured), &["\x1b[1m"]);
}

#[test]
fn no_line_is_wider_than_the_screen() {
    let wide = "名前".repeat(100);
    let scratch = stage(&build(&[(&[&wide, &wide, "main"], 1 << 30, 1_000_000, 7)]));
    for columns in [20, 33, 47, 80, 200] {
        for words in ["app.heapfit", "--diff app.heapfit app.heapfit"] {
            let text = succeed(command(&scratch, words).env("COLUMNS", columns.to_string()));
            assert!(text.lines().all(|line| line.width() <= columns), "{columns}:\n{text}");
        }
    }
}

#[test]
fn caveats_are_shown_and_names_cannot_steer_the_terminal() {
    let scratch = stage(&doubtful());
    for words in ["app.heapfit", "--diff app.heapfit app.heapfit", "app.heapfit --format folded"] {
        let text = report(&scratch, words);
        assert_has(&text, &CAVEATS);
        assert!(!text.contains('\x1b') && !text.contains("two\nlines"), "{text}");
    }
}

#[test]
fn an_empty_profile_says_so() {
    let scratch = stage(&Profile::default());
    for format in ["text", "json", "html", "folded"] {
        assert_has(&report(&scratch, &format!("app.heapfit --format {format}")), &["no allocations"]);
    }
}

#[test]
fn a_closed_pipe_is_no_error_but_a_full_disk_is() {
    let scratch = stage(&build(&PARSER));
    let (_, closed) = std::io::pipe().unwrap();
    let finished = finish(command(&scratch, "app.heapfit").stdout(closed));
    assert!(finished.status.success() && finished.stderr.is_empty(), "{finished:?}");
    let full = File::options().write(true).open("/dev/full").unwrap();
    assert_has(&refuse(command(&scratch, "app.heapfit").stdout(full)), &["No space left"]);
}

#[test]
fn bad_input_is_refused_and_no_file_is_lost() {
    let scratch = stage(&build(&PARSER));
    let saved = std::fs::read(scratch.path("app.heapfit")).unwrap();
    scratch.write("cut.heapfit", &saved[..saved.len() / 2]);
    scratch.write("old.html", "an older page");
    for (words, cause) in [
        ("app.heapfit cut.heapfit -o old.html", "cut short"),
        ("/dev/zero", "not a heapfit profile"),
        ("absent.heapfit", "absent.heapfit"),
        ("app.heapfit -o ./app.heapfit", "also an input"),
        ("app.heapfit --size 9..1", "smaller size first"),
        ("app.heapfit --size big", "such as 64..128"),
        ("app.heapfit --debug-dir absent", "not a folder"),
        ("app.heapfit --config old.html", "old.html:1"),
        ("--diff app.heapfit", "two profiles"),
        ("--diff app.heapfit app.heapfit -o old.html", "text or JSON"),
    ] {
        assert_has(&refuse(&mut command(&scratch, words)), &[cause]);
    }
    assert_eq!(std::fs::read(scratch.path("app.heapfit")).unwrap(), saved);
    assert_eq!(std::fs::read(scratch.path("old.html")).unwrap(), b"an older page");
}
