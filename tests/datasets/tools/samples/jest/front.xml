<?xml version="1.0" encoding="UTF-8"?>
<testsuites name="jest tests" tests="3" failures="1" errors="0" time="0.212">
  <testsuite name="door" errors="0" failures="1" skipped="0" timestamp="2027-01-02T12:16:50" time="0.096" tests="3">
    <testcase classname="door opens" name="door opens" time="0.001">
      <failure>Error: expect(received).not.toBe(expected) // Object.is equality

Expected: not &quot;front&quot;
    at toBe (source/door.test.js:2:68)
    at Object.&lt;anonymous&gt; (jest-each/build/index.js:80:140)
    at Promise.finally.completed (jest-circus/build/jestAdapterInit.js:1834:28)
    at new Promise (&lt;anonymous&gt;)
    at callAsyncCircusFn (jest-circus/build/jestAdapterInit.js:1774:10)
    at _callCircusTest (jest-circus/build/jestAdapterInit.js:1167:40)
    at _runTestInContext (jest-circus/build/jestAdapterInit.js:1103:3)
    at runTestWithContext (jest-circus/build/jestAdapterInit.js:996:5)
    at _runTestsForDescribeBlockOnce (jest-circus/build/jestAdapterInit.js:1008:11)
    at _runTestsForDescribeBlock (jest-circus/build/jestAdapterInit.js:824:5)
    at _runTestsForDescribeBlockOnce (jest-circus/build/jestAdapterInit.js:1003:11)
    at _runTestsForDescribeBlock (jest-circus/build/jestAdapterInit.js:824:5)
    at run (jest-circus/build/jestAdapterInit.js:789:3)
    at runAndTransformResultsToJestFormat (jest-circus/build/jestAdapterInit.js:2300:21)
    at jestAdapter (jest-circus/build/runner.js:111:19)
    at runTestInternal (jest-runner/build/index.js:247:16)
    at runTest (jest-runner/build/index.js:315:7)</failure>
    </testcase>
    <testcase classname="door opens" name="door opens" time="0">
    </testcase>
    <testcase classname="door locks" name="door locks" time="0">
    </testcase>
  </testsuite>
</testsuites>