local clock = require('store.clock')
local history = require('calls.history')
local records = require('calls.record')
local _, args = ...

local tasks = {}
local entries = redis.call('ZRANGE', history.tasks_key(args.listing), 0, -1, 'REV', 'WITHSCORES')
for i = 1, #entries, 2 do
  local id, changed_us = entries[i], tonumber(entries[i + 1])
  local _, record = records.of_caller(id, args.caller_id)
  local is_kept = record and (record.content or record.blob)
    and clock.ms < (record.kept_until or math.huge)
  local context_id = is_kept and record.context_id
  if context_id and (args.context_id or context_id) == context_id then
    tasks[#tasks + 1] = {request_id = id, changed_us = changed_us, outcome = record.state or 'open'}
  end
end
return {tasks = tasks}
