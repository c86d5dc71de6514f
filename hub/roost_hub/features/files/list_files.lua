local files = require('features.files.files')
local _, args = ...

local list, records = files.list_key(args.caller), {}
for _, id in ipairs(redis.call('ZREVRANGE', list, args.offset, args.offset + args.limit - 1)) do
  table.insert(records, redis.call('HGET', files.key(id), 'record'))
end
return {records = records, total = redis.call('ZCARD', list)}
