#!/bin/bash
# Makes a folder's samples again from its source/, offline:  bash make.sh FOLDER
# The tool must be on the PATH. Run a copy outside any repository, since some tools record its commit.
# Made with Inspect 0.3.299, lm-eval 0.4.13, HELM 0.5.16, BenchExec 3.38, promptfoo 0.126.0, jest-junit 17.0.0 and Go 1.26.3.
cd "$(dirname "$0")/$1" || exit
find . -mindepth 1 -maxdepth 1 ! -name source -exec rm -r {} +
scratch=$(mktemp -d)
export HF_HUB_OFFLINE=1 HF_HUB_DISABLE_TELEMETRY=1 PYTHONDONTWRITEBYTECODE=1 PYTHONPATH=.

case $1 in
inspect | lm_eval)
    python source/make.py
    ;;
helm)
    cp -r source "$scratch/prod_env"
    helm-run --plugins source.squares --suite first --max-eval-instances 3 --disable-cache \
        --local-path "$scratch/prod_env" --output-path "$scratch" --run-entries \
        squares:model=made/low squares:model=made/high,stop=none,data_augmentation=lower
    cp -r "$scratch"/runs/first/squares* .
    rm ./*/stats.json
    gzip -n ./*/per_instance_stats.json
    for run in squares*; do mv "$run" "${run//:/_}"; done # As on Windows, where git must check them out too.
    ;;
benchexec)
    cp -r source "$scratch" && cd "$scratch" || exit
    touch source/memory.prp
    for verdict in true false 'false(valid-free)' 'false(valid-deref)'; do
        task=${verdict//[^a-z]/}
        echo "$verdict" >"source/$task.c"
        for expected in true false 'false, subproperty: valid-free'; do
            printf '%s\n' "format_version: '2.0'" "input_files: $task.c" \
                "properties: [{property_file: memory.prp, expected_verdict: $expected}]" >"source/$task-${expected//[^a-z]/}.yml"
        done
    done
    benchexec source/memory.xml --no-container --no-compress-results --outputpath out/
    table-generator --no-diff --format csv --name table out/*.xml --outputpath "$OLDPWD"
    sed '/<systeminfo/,/<\/systeminfo>/d' out/*.xml >"$OLDPWD/results.xml"
    cd "$OLDPWD" || exit
    ;;
promptfoo)
    export PROMPTFOO_DISABLE_TELEMETRY=1 PROMPTFOO_DISABLE_UPDATE=1 PROMPTFOO_DISABLE_SHARING=1
    export PROMPTFOO_DISABLE_REMOTE_GENERATION=1 PROMPTFOO_CONFIG_DIR=$scratch
    DOWN=6 promptfoo eval --config source/promptfooconfig.yaml --no-cache --output whole.json
    promptfoo eval --config source/promptfooconfig.yaml --no-cache --filter-errors-only whole.json --output again.json
    ;;
jest)
    for side in none front; do
        STUCK=$side JEST_JUNIT_OUTPUT_FILE=$PWD/$side.xml jest --config '{"rootDir": "source"}' --reporters jest-junit
    done
    ;;
go)
    export GOTOOLCHAIN=local GOPROXY=off CGO_ENABLED=0 XDG_CONFIG_HOME=$scratch
    go telemetry off
    GOROOT=$(go env GOROOT)
    go test -C source -json -count 1 ./... >sound.json
    FAULT=back go test -C source -json -count 1 ./... >subtest.json
    FAULT=once go test -C source -json -count 2 ./... >twice.json
    FAULT=hang go test -C source -json -count 1 -timeout 2s ./... >timeout.json
    go test -C source -json -tags broken ./... >unbuilt.json
    GODEBUG=gotestjsonbuildtext=1 go test -C source -json -tags broken ./... >unbuilt-text.json 2>&1
    ;;
esac

# Leave no path of the machine in a stack trace or a setting.
grep -rIlZ / . --exclude-dir source |
    xargs -0r sed -Ei "s#($PWD|$scratch|${GOROOT:-$scratch}|[^ (\"]*/node_modules)/##g"
rm -r "$scratch"
