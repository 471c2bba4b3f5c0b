# `make test` and `make lint` run their stages two at a time, and say how long each took.
STAGED := test test-go test-python test-scala lint
.PHONY: $(STAGED) $(STAGED:=-stages)

# $(STAGE) NAME COMMAND... is one line of the table.
STAGE := tools/stage
# $(CHECK) is the same for a test or a linter. If it fails, so does the table, but the stages after it still run.
CHECK := tools/stage --check

# GOAL does the work of GOAL-stages. More than two at a time would starve Milvus on two cores.
WHOLE_OUTPUT := $(if $(filter output-sync,$(.FEATURES)),--output-sync=target)
$(STAGED):
	@STAGES_DUE='$(DUE_$@)' tools/stage-table \
		$(MAKE) --no-print-directory --jobs=2 --keep-going $(WHOLE_OUTPUT) $@-stages

# A build or a fetch that fails does stop what needs or follows it. The table then lists these as not run.
DUE_test-go := test Go on profile,test the Go client,test the other Go packages
DUE_test-python := test Python
DUE_test-scala := test the jars
DUE_test := $(DUE_test-go),$(DUE_test-python),$(DUE_test-scala)
DUE_lint := lint Go,lint Python,check Scala

ifeq ($(filter %-stages,$(MAKECMDGOALS)),)
.NOTPARALLEL:
endif

# One real Milvus runs at a time, so the stages that need it take turns. They mostly wait, and the rest run beside them.
test-stages: test-go-milvus test-python-stages test-scala-stages test-go-stages
ifeq ($(MAKECMDGOALS),test-stages)
test-python-stages: | test-go-milvus
test-scala-stages: | test-python-stages
endif
