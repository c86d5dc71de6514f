local records = require('calls.record')
local _, args = ...

local lists_of = {args.caller_id or ''}
if args.caller_id and args.with_erased then lists_of[2] = records.erased_of(args.caller_id) end

local found = {}
for _, group in ipairs(args.groups) do
  for _, whose in ipairs(lists_of) do
    local entries = redis.call('ZRANGE', records.list_key(group, whose), args.newest or '+inf',
      args.oldest, 'BYSCORE', 'REV', 'LIMIT', 0, args.most, 'WITHSCORES')
    for i = 1, #entries, 2 do
      table.insert(found, {ref = entries[i], score = tonumber(entries[i + 1])})
    end
  end
end
table.sort(found, function(a, b) return a.score > b.score end)
return {calls = {unpack(found, 1, math.min(#found, args.most))}}
