package effector

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"ballast/internal/listen"
	"ballast/policies"
)

// maxOutput is how much of a failed command's output goes into its error.
const maxOutput = 1024

var (
	// errUnsafeValue is wrapped when a name cannot be put into a command's
	// arguments, because a program could take it for more than a name.
	errUnsafeValue = errors.New("not safe as an argument")

	placeholder = regexp.MustCompile(`\{[a-z_]+\}`)
	// Names also stay harmless where a program such as ssh hands its arguments
	// to a shell, or takes key=value or @file.
	safeValue = regexp.MustCompile(`^[A-Za-z0-9_][A-Za-z0-9_.:-]{0,255}$`)

	scopeWords   = []string{"{node}", "{class}", "{bucket}", "{access_key}"}
	settingWords = []string{"{keep}", "{value}", "{rate}"}
	shells       = []string{"sh", "bash", "dash", "zsh", "ksh", "ash", "fish", "csh", "tcsh"}
)

func (e *effector) checkCommands() error {
	if e.Kind == "" || len(e.Apply) == 0 || len(e.Revert) == 0 && e.Kind != string(policies.Alert) {
		return errors.New("it needs a kind, apply commands, and revert commands that undo them")
	} else if e.TokenFile != "" || e.CAFile != "" {
		return errors.New("token_file and ca_file are for a webhook; give commands their secrets with env_files")
	}
	var err error
	if e.uses, err = placeholders(e.Apply, slices.Concat(scopeWords, settingWords)); err != nil {
		return fmt.Errorf("apply: %w", err)
	}
	reverts, err := placeholders(e.Revert, scopeWords)
	if err != nil {
		return fmt.Errorf("revert: %w", err)
	}
	for _, word := range scopeWords {
		if len(e.Revert) > 0 && e.uses[word] != reverts[word] {
			return fmt.Errorf("%s must be in both apply and revert, or revert would not undo what was applied", word)
		}
	}
	switch {
	case e.uses["{value}"] && e.Value == nil:
		return errors.New("{value} needs a scale, such as value: {closed: 1, open: 8}")
	case e.Kind == string(policies.Alert) && len(e.uses) > 0:
		return errors.New("an alert has no placeholders; its reason is in the JSON on standard input")
	case strings.HasPrefix(e.Kind, "avoid-") && !e.uses["{node}"]:
		return fmt.Errorf("%s is called for each node, so its commands need {node}", e.Kind)
	case e.Kind == string(policies.Throttle) && e.Class == "" && !e.uses["{class}"] && !e.uses["{bucket}"] && !e.uses["{access_key}"]:
		return errors.New("say which traffic its commands slow, with class: or {class}")
	}
	_, _, err = e.environment()
	return err
}

// placeholders checks commands, and returns the placeholders in them.
func placeholders(commands [][]string, allowed []string) (map[string]bool, error) {
	used := map[string]bool{}
	for _, argv := range commands {
		if len(argv) == 0 || placeholder.MatchString(argv[0]) {
			return nil, errors.New("each command must start with a program, which cannot have a placeholder")
		} else if _, err := exec.LookPath(argv[0]); err != nil {
			return nil, fmt.Errorf("%w; write the program and each argument as items of a list", err)
		}
		inScript := false
		for _, arg := range argv[1:] {
			for _, word := range placeholder.FindAllString(arg, -1) {
				if !slices.Contains(allowed, word) {
					return nil, fmt.Errorf("%s is not known here; use %s", word, strings.Join(allowed, ", "))
				} else if inScript {
					return nil, fmt.Errorf(`%s is inside a shell script; pass it after the script, and use "$1"`, word)
				}
				used[word] = true
			}
			inScript = slices.Contains(shells, filepath.Base(argv[0])) && strings.HasPrefix(arg, "-") && strings.HasSuffix(arg, "c")
		}
	}
	return used, nil
}

// accepts reports whether e can express s. Commands that cannot name a policy's
// node, bucket or key would slow more than was asked for.
func (e *effector) accepts(s Setting) bool {
	if e.Webhook != "" || s.Kind == policies.Alert {
		return true
	}
	return e.uses["{node}"] == (s.Node != "") && e.uses["{bucket}"] == (s.Bucket != "") &&
		e.uses["{access_key}"] == (s.AccessKey != "") && e.uses["{rate}"] == (s.Rate > 0) &&
		(e.Class != "" || e.uses["{class}"] == (s.Class != ""))
}

// expand fills in the placeholders of commands.
func (e *effector) expand(commands [][]string, s Setting) (expanded [][]string, err error) {
	values := map[string]string{
		"{node}": s.Node, "{class}": string(s.Class), "{bucket}": s.Bucket, "{access_key}": s.AccessKey,
		"{keep}": strconv.FormatFloat(s.Keep, 'f', -1, 64), "{rate}": strconv.FormatFloat(s.Rate, 'f', 0, 64), "{value}": e.value(s),
	}
	for _, argv := range commands {
		argv = slices.Clone(argv)
		for i, arg := range argv {
			argv[i] = placeholder.ReplaceAllStringFunc(arg, func(word string) string {
				if !safeValue.MatchString(values[word]) {
					err = fmt.Errorf("%s is %.60q, which is %w; give a node a plainer name under nodes, or use a webhook", word, values[word], errUnsafeValue)
				}
				return values[word]
			})
		}
		expanded = append(expanded, argv)
	}
	if err != nil {
		return nil, err
	}
	return expanded, nil
}

// environment returns the commands' variables, and the secrets among their
// values. The server's own secrets are left out.
func (e *effector) environment() (env, secrets []string, err error) {
	env = slices.DeleteFunc(os.Environ(), func(v string) bool {
		return strings.HasPrefix(v, "BALLAST_") || strings.HasPrefix(v, "PGPASSWORD=")
	})
	for _, name := range slices.Sorted(maps.Keys(e.EnvFiles)) {
		secret, err := listen.ReadSecret(e.EnvFiles[name])
		if err != nil {
			return nil, nil, fmt.Errorf("env_files.%s: %w", name, err)
		} else if secret == "" || name == "" || strings.Contains(name, "=") {
			return nil, nil, fmt.Errorf("env_files: %.60q must be the name of a variable, with a file after it", name)
		}
		env, secrets = append(env, name+"="+secret), append(secrets, secret)
	}
	return env, secrets, nil
}

// execute runs the commands of a call in order. An apply stops at the first
// that fails; a revert undoes as much as it can.
func (e *effector) execute(ctx context.Context, c Call, document []byte) error {
	commands := e.Apply
	if c.Action == Revert {
		commands = e.Revert
	}
	commands, unsafe := e.expand(commands, c.Setting)
	env, secrets, err := e.environment()
	if err := cmp.Or(unsafe, err); err != nil {
		return err
	}
	var failures []error
	for _, argv := range commands {
		var output head
		cmd := exec.CommandContext(ctx, argv[0], argv[1:]...)
		cmd.Env, cmd.Stdin, cmd.Stdout, cmd.Stderr = env, bytes.NewReader(document), &output, &output
		// A group of its own lets a deadline end its children too.
		cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
		cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }
		cmd.WaitDelay = time.Second
		if err := cmd.Run(); err != nil && !errors.Is(err, exec.ErrWaitDelay) {
			failures = append(failures, fmt.Errorf("%s: %w; it said %q", argv[0], cmp.Or(context.Cause(ctx), err), redact(output.text, secrets)))
			if c.Action == Apply {
				break
			}
		}
	}
	return errors.Join(failures...)
}

// head keeps the start of an output, with room for a secret that lies across the cut.
type head struct{ text []byte }

func (h *head) Write(p []byte) (int, error) {
	h.text = append(h.text, p[:min(len(p), maxOutput+listen.MaxSecretBytes-len(h.text))]...)
	return len(p), nil
}

func redact(output []byte, secrets []string) []byte {
	for _, secret := range secrets {
		output = bytes.ReplaceAll(output, []byte(secret), bytes.Repeat([]byte("*"), len(secret)))
	}
	return bytes.TrimSpace(output[:min(len(output), maxOutput)])
}
