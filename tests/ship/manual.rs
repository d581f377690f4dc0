//! The help, the README and the manual say only what works.

use clap::{CommandFactory, Parser};
use heapfit::cli::Cli;
use heapfit_testkit::{Scratch, binary, root, succeed};
use std::{env, fs, path::PathBuf};

/// The words that lead to each command, from none for heapfit itself.
fn commands(command: &clap::Command, words: &[String]) -> Vec<Vec<String>> {
    let below = command.get_subcommands().filter(|sub| !sub.is_hide_set());
    let below = below.flat_map(|sub| commands(sub, &[words, &[sub.get_name().to_owned()]].concat()));
    below.chain([words.to_vec()]).collect()
}

/// Parses each line that calls heapfit, but for templates, and gives their number.
fn parse_calls(text: &str) -> usize {
    let call = |line: &str| {
        let line = ["$ ", "sudo ", "RUN "].iter().fold(line.trim(), |line, start| line.trim_start_matches(start));
        let template = line.contains("...") || line.contains(" [");
        let words = shlex::split(line).filter(|_| line.starts_with("heapfit ") && !template)?;
        let call = words.into_iter().take_while(|word| !word.starts_with(['|', '<', '>', '&']));
        let call = call.map(|word| if word.starts_with('$') { "1".into() } else { word });
        Some(Cli::try_parse_from(call).err().filter(clap::Error::use_stderr).map(|error| format!("{line}\n{error}")))
    };
    let calls = Vec::from_iter(text.replace("\\\n", " ").lines().filter_map(call));
    assert_eq!(calls.iter().flatten().cloned().collect::<String>(), "");
    calls.len()
}

/// Each fenced block's language and text, with the line before it.
fn blocks(page: &str) -> Vec<(&str, &str, &str)> {
    let parts = Vec::from_iter(page.split("\n```"));
    let block = |at: usize| {
        let (language, text) = parts[at].split_once('\n').unwrap_or((parts[at], ""));
        (parts[at - 1].trim_end().lines().last().unwrap_or_default(), language, text)
    };
    (1..parts.len()).step_by(2).map(block).collect()
}

fn pages() -> Vec<PathBuf> {
    let docs = fs::read_dir(root().join("docs")).unwrap().map(|file| file.unwrap().path());
    docs.filter(|file| file.extension() == Some("md".as_ref())).chain([root().join("README.md")]).collect()
}

#[test]
fn every_help_has_a_description_and_an_example_that_parses() {
    let scratch = Scratch::default();
    let reference = fs::read_to_string(root().join("docs/commands.md")).unwrap();
    for words in commands(&Cli::command(), &[]) {
        for flag in ["--help", "-h"] {
            let help = succeed(scratch.heapfit().args(&words).arg(flag));
            let (_, examples) = help.split_once("\nExample").unwrap_or_else(|| panic!("no example in:\n{help}"));
            assert!(!help.starts_with("Usage") && parse_calls(examples) > 0, "{help}");
        }
        assert!(reference.contains(&format!("heapfit {}", words.join(" "))), "docs/commands.md lacks {words:?}");
    }
}

#[test]
fn the_manuals_commands_parse_and_its_configs_load() {
    for page in pages() {
        for (_, language, text) in blocks(&fs::read_to_string(&page).unwrap()) {
            if matches!(language, "sh" | "console" | "dockerfile") {
                parse_calls(text);
            } else if language == "yaml" && text.lines().any(|line| line.starts_with("version:")) {
                heapfit_config::parse(text.as_bytes())
                    .unwrap_or_else(|error| panic!("{}", error.in_file(page.display())));
            }
        }
    }
}

/// A block under `<!-- run by FILE -->` cannot run inside a test, as the command that runs the tests cannot.
#[test]
fn the_readmes_commands_run() {
    let scratch = Scratch::default();
    for folder in ["bench", "configs", "scripts"] {
        std::os::unix::fs::symlink(root().join(folder), scratch.path(folder)).unwrap();
    }
    let path = format!("{}:{}", binary().parent().unwrap().display(), env::var("PATH").unwrap());
    let (readme, mut ran) = (fs::read_to_string(root().join("README.md")).unwrap(), 0);
    for (before, _, script) in blocks(&readme).into_iter().filter(|(_, language, _)| *language == "sh") {
        if let Some(runner) = before.strip_prefix("<!-- run by ").and_then(|rest| rest.strip_suffix(" -->")) {
            assert!(root().join(runner).exists(), "{runner} is not there to run: {script}");
            continue;
        }
        // The peers would add a minute of waiting for the server to settle.
        let script = script.replace("scripts/example", "scripts/example --no-peers");
        let mut bash = scratch.command("bash");
        succeed(bash.args(["-eo", "pipefail", "-c", &script]).env("PATH", &path).env("HEAPFIT_BINARY", binary()));
        ran += 1;
    }
    assert!(ran > 0);
}

#[test]
fn every_link_leads_to_a_page_and_a_heading() {
    let anchor = |line: &str| {
        let title = line.strip_prefix('#')?.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
        Some(title.replace(|c: char| !c.is_alphanumeric() && c != '-' && c != '_', ""))
    };
    for page in pages() {
        let text = fs::read_to_string(&page).unwrap();
        for link in text.split("](").skip(1).filter_map(|rest| Some(rest.split_once(')')?.0)) {
            let (file, heading) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            let has_heading =
                || fs::read_to_string(&target).unwrap().lines().filter_map(anchor).any(|it| it == heading);
            assert!(target.exists() && (heading.is_empty() || has_heading()), "{}: {link}", page.display());
        }
    }
}
