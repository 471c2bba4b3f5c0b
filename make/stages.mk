# `make test` and `make lint` run their stages two at a time, and say how long each took.
STAGED := test test-go test-python test-scala lint
.PHONY: $(STAGED) $(STAGED:=-stages)

# $(STAGE) NAME COMMAND... is one line of the table.
STAGE := tools/stage

# GOAL does the work of GOAL-stages. More than two at a time would starve Milvus on two cores.
WHOLE_OUTPUT := $(if $(filter output-sync,$(.FEATURES)),--output-sync=target)
$(STAGED):
	@tools/stage-table $(MAKE) --no-print-directory --jobs=2 --keep-going $(WHOLE_OUTPUT) $@-stages

ifeq ($(filter %-stages,$(MAKECMDGOALS)),)
.NOTPARALLEL:
endif

# One real Milvus runs at a time, so the stages that need it take turns. They mostly wait, and the rest run beside them.
test-stages: test-go-milvus test-python-stages test-scala-stages test-go-stages
ifeq ($(MAKECMDGOALS),test-stages)
test-python-stages: | test-go-milvus
test-scala-stages: | test-python-stages
endif
