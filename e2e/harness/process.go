package harness

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"syscall"
	"time"
)

// Process is a child in a process group of its own, with its output in a file.
type Process struct {
	cmd     *exec.Cmd
	logFile string
	exited  chan struct{}
}

// Spawn starts cmd and appends its output to logFile.
func Spawn(cmd *exec.Cmd, logFile string) (*Process, error) {
	log, err := os.OpenFile(logFile, os.O_CREATE|os.O_APPEND|os.O_WRONLY, 0o600)
	if err != nil {
		return nil, err
	}
	defer log.Close()
	cmd.Stdout, cmd.Stderr = log, log
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	endWithParent(cmd.SysProcAttr)
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	p := &Process{cmd: cmd, logFile: logFile, exited: make(chan struct{})}
	go func() {
		_ = cmd.Wait()
		close(p.exited)
	}()
	return p, nil
}

// ErrExited says that a process ended while it was being waited for.
var ErrExited = errors.New("the process has exited")

// whileRunning returns a context that ends with the process, with ErrExited as its cause.
func (p *Process) whileRunning(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancelCause(ctx)
	go func() {
		select {
		case <-p.exited:
			cancel(ErrExited)
		case <-ctx.Done():
		}
	}()
	return ctx, func() { cancel(nil) }
}

// Stop asks the process to end, and kills what is left of its group.
func (p *Process) Stop() {
	_ = p.cmd.Process.Signal(syscall.SIGTERM)
	select {
	case <-p.exited:
	case <-time.After(15 * time.Second):
	}
	p.Kill()
}

// Kill ends the process and its children at once.
func (p *Process) Kill() {
	_ = syscall.Kill(-p.cmd.Process.Pid, syscall.SIGKILL)
	<-p.exited
}

// Signal sends a signal to the process alone.
func (p *Process) Signal(signal os.Signal) error { return p.cmd.Process.Signal(signal) }

// Log is the output so far.
func (p *Process) Log() string {
	log, _ := os.ReadFile(p.logFile)
	return string(log)
}

// Children are the IDs of the process's children: for Vault, its plugins.
func (p *Process) Children() ([]int, error) {
	out, err := exec.Command("ps", "-A", "-o", "ppid=", "-o", "pid=").Output()
	var pids []int
	for line := range strings.Lines(string(out)) {
		if ids := strings.Fields(line); len(ids) == 2 && ids[0] == strconv.Itoa(p.cmd.Process.Pid) {
			pid, _ := strconv.Atoi(ids[1])
			pids = append(pids, pid)
		}
	}
	return pids, err
}

// Await calls try until it succeeds, ctx ends or the limit has passed.
func Await(ctx context.Context, limit time.Duration, try func() error) error {
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	for {
		err := try()
		if err == nil {
			return nil
		}
		select {
		case <-ctx.Done():
			return fmt.Errorf("gave up waiting: %w", err)
		case <-time.After(50 * time.Millisecond):
		}
	}
}

// ResidentKiB is the memory that the process holds.
func (p *Process) ResidentKiB() (int, error) { return ResidentKiB(p.cmd.Process.Pid) }

// ResidentKiB is the memory that the process with the given ID holds.
func ResidentKiB(pid int) (int, error) {
	out, err := exec.Command("ps", "-o", "rss=", "-p", strconv.Itoa(pid)).Output()
	if err != nil {
		return 0, err
	}
	return strconv.Atoi(strings.TrimSpace(string(out)))
}
