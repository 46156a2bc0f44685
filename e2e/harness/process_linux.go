package harness

import "syscall"

// endWithParent stops the child even if we are killed outright.
func endWithParent(attr *syscall.SysProcAttr) { attr.Pdeathsig = syscall.SIGTERM }
