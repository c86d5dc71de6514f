local files = require('features.files.files')
local storage = require('accounts.storage')
local _, args = ...

local records, is_repeat = {}, true
for _, use in ipairs(args.uses) do
  local _, id = files.parse_use(use.name)
  if files.caller(id) ~= args.caller then return {outcome = 'missing', missing = id} end
  table.insert(records, redis.call('HGET', files.key(id), 'record'))
  is_repeat = is_repeat and files.has_use(id, use.name)
end
if not is_repeat and args.quota and storage.total() > args.quota then
  return {outcome = 'over_quota'}
end
for _, use in ipairs(args.uses) do
  local _, id = files.parse_use(use.name)
  files.add_use(id, use)
end
return {outcome = 'added', records = records}
