local blobs = require('store.blobs')
local clock = require('store.clock')
local files = require('features.files.files')
local _, args = ...

-- A removal comes first because a full store refuses a script only if its first write adds data.
redis.call('ZREM', files.due, '')

for _, verdict in ipairs(args.verdicts) do
  -- A use that is no longer due has been repeated since it was judged.
  if (tonumber(redis.call('ZSCORE', files.due, verdict.use)) or math.huge) <= clock.ms then
    if verdict.check_at > clock.ms then
      redis.call('ZADD', files.due, verdict.check_at, verdict.use)
    else
      files.remove_use(verdict.use)
    end
  end
end

local uses = {}
for _, name in ipairs(redis.call('ZRANGEBYSCORE', files.due, 0, clock.ms, 'LIMIT', 0, args.most)) do
  local _, id = files.parse_use(name)
  if id then
    table.insert(uses, {name = name, caller = files.caller(id)})
  else
    files.remove(name)
  end
end
local next_at = tonumber(redis.call('ZRANGE', files.due, 0, 0, 'WITHSCORES')[2])
return {dropped_blobs = blobs.was_dropped, now = clock.ms, uses = uses, next_at = next_at}
