local history = require('calls.history')
local records = require('calls.record')
local _, args = ...

local MAX_SEARCHED = 10000

local list = history.sessions_key(args.listing)
local last = args.offset + args.limit - 1

local function page_of_keys()
  if not args.partition then return redis.call('ZRANGE', list, args.offset, last, 'REV') end
  local keys, index = {}, 0
  for _, key in ipairs(redis.call('ZRANGE', list, 0, MAX_SEARCHED - 1, 'REV')) do
    if history.is_in_partition(args.caller_id, key, args.partition) then
      if index >= args.offset then table.insert(keys, key) end
      index = index + 1
      if index > last then break end
    end
  end
  return keys
end

local sessions = {}
for _, key in ipairs(page_of_keys()) do
  local title, last_active, last_call = unpack(redis.call('HMGET',
    history.session_key(args.caller_id, key), 'title', 'last_active', 'last_call'))
  if title then
    local _, record = records.of_caller(last_call, args.caller_id)
    local is_active = record ~= nil and not record.ended
    table.insert(sessions,
      {key = key, title = title, last_active = last_active, is_active = is_active})
  end
end
return {sessions = sessions}
