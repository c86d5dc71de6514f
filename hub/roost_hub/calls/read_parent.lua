local clock = require('store.clock')
local calls = require('calls.call')
local records = require('calls.record')
local _, args = ...

if args.request_id then
  local _, record = records.latest(args.request_id)
  if record and clock.ms < (record.kept_until or math.huge) then
    return {
      depth = record.depth or 0,
      partition = record.partition or record.caller,
      origin_user_id = record.origin or records.account_of(record),
    }
  end
end

local deepest = 0
for _, id in ipairs(calls.running_ids()) do
  deepest = math.max(deepest, tonumber(redis.call('HGET', calls.key(id), 'depth')) or 0)
end
return {depth = deepest}
