local calls = require('calls.call')
local history = require('calls.history')
local _, args = ...

local tasks = {}
local entries = redis.call('ZRANGE', history.tasks_key(args.listing), 0, -1, 'REV', 'WITHSCORES')
for i = 1, #entries, 2 do
  local id = entries[i]
  local context_id, outcome = unpack(redis.call('HMGET', calls.key(id), 'context_id', 'outcome'))
  if context_id and (args.context_id or context_id) == context_id then
    local changed_us = tonumber(entries[i + 1])
    tasks[#tasks + 1] = {request_id = id, changed_us = changed_us, outcome = outcome or 'open'}
  end
end
return {tasks = tasks}
